import type { AppBskyGraphGetListMutes as Lexicon } from '@atproto/api'
import { listView, subscribedLists } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { describedPage } from '../pages/described.ts'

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
