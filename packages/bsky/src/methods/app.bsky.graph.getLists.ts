import type { AppBskyGraphGetLists as Lexicon } from '@atproto/api'
import { describedPage, listPurposes } from '../pages/described.ts'
import { NSID } from '../records.ts'
import { createdBy } from '../skeleton/lists.ts'
import { listView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { requireDid } from '../xrpc/params.ts'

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
