import type { AppBskyGraphGetLists as Lexicon } from '@atproto/api'
import { createdBy, listView } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage, listPurposes } from '../pages/described.ts'
import { requireDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getLists',
  async (params, { db, state }) => {
    const did = await requireDid(db, params.actor)
    const [lists, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(db, did, 'list', page, listPurposes(params.purposes)),
      listView,
    )
    return { lists, cursor }
  },
)
