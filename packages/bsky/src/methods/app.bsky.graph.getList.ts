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
      // Its view has the count of its items.
      state.rewind(before)
      ;[list] = await describedViews(state, [uri], listView)
    }
    if (!list) throw new XrpcError('InvalidRequest', 'List not found')
    // Blocking a list's owner gets one off it, unless the list is for moderation.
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
