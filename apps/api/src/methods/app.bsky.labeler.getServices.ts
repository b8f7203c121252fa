import type { AppBskyLabelerGetServices as Lexicon } from '@atproto/api'
import { detailedLabeler, labelerView, uriOf } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedViews } from '../pages/described.ts'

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
