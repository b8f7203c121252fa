import type { AppBskyLabelerGetServices as Lexicon } from '@atproto/api'
import { describedViews } from '../pages/described.ts'
import { uriOf } from '../records.ts'
import { detailedLabeler, labelerView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.labeler.getServices',
  async ({ dids, detailed }, { state }) => {
    const $type = `app.bsky.labeler.defs#labelerView${detailed ? 'Detailed' : ''}`
    const views = await describedViews(
      state,
      dids.map((did) => uriOf(did, 'labeler')),
      detailed ? detailedLabeler : labelerView,
    )
    return { views: views.map((view) => ({ $type, ...view })) }
  },
)
