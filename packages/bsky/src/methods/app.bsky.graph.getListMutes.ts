import type { AppBskyGraphGetListMutes as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { subscribedLists } from '../skeleton/lists.ts'
import { listView } from '../views/described.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getListMutes',
  async (params, { db, state, viewer }) => {
    const [lists, cursor] = await describedPage(
      state,
      params,
      (page) => subscribedLists(db, viewer, 'mute', page),
      listView,
    )
    return { lists, cursor }
  },
)
