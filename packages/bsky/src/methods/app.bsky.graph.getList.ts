import type { AppBskyGraphGetList as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { hydrate } from '../hydration/hydrate.ts'
import { missesAt } from '../miss.ts'
import { describedViews } from '../pages/described.ts'
import { fillPage } from '../pages/fill.ts'
import { authorOf, PURPOSE } from '../records.ts'
import { listMembers } from '../skeleton/lists.ts'
import { listItemView, listView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getList',
  async (params, call) => {
    const { state } = call
    const uri = await withDid(call, params.list)
    const owner = authorOf(uri)
    const before = state.checkpoint()
    let [list] = await describedViews(state, [uri], listView)
    if (list && (await call.misses.fetchAll(missesAt('items', [uri])))) {
      // Read the list again, since its view includes the number of items.
      state.rewind(before)
      ;[list] = await describedViews(state, [uri], listView)
    }
    if (!list) throw new XrpcError('InvalidRequest', 'List not found')
    // A member with a block to or from the owner is hidden, except on a moderation list or from the owner.
    const showsBlocked = state.viewer === owner || list.purpose === PURPOSE.modlist
    const [items, cursor] = await fillPage(
      params,
      (page) => listMembers(call, uri, page),
      async (members) => {
        const dids = members.map(({ did }) => did)
        await hydrate(state, { profiles: dids, pairs: showsBlocked ? [] : dids.map((did) => [owner, did]) })
        return members.map(
          (member) => !state.areBlocked(owner, member.did) && listItemView(state, uri, member),
        )
      },
    )
    return { list, items, cursor }
  },
)
