import type { AppBskyGraphGetLists as Lexicon } from '@atproto/api'
import { createdBy, listView, NSID } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage, listPurposes } from '../pages/described.ts'
import { requireDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getLists',
  async (params, call) => {
    const { state } = call
    const did = await requireDid(call, params.actor)
    await call.misses.fetchAll([{ kind: 'collection', did, collection: NSID.list }])
    const [lists, cursor] = await describedPage(
      state,
      params,
      (page) => createdBy(call.db, did, 'list', page, listPurposes(params.purposes)),
      listView,
    )
    return { lists, cursor }
  },
)
