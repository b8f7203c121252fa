import type { AppBskyGraphGetListBlocks as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { subscribedLists } from '../skeleton/lists.ts'
import { listView } from '../views/described.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getListBlocks',
  async (params, { db, state, viewer }) => {
    const [lists, cursor] = await describedPage(
      state,
      params,
      (page) => subscribedLists(db, viewer, 'block', page),
      listView,
    )
    return { lists, cursor }
  },
)
