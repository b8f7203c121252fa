import type { AppBskyGraphGetListBlocks as Lexicon } from '@atproto/api'
import { listView, subscribedLists } from '@skyweir/bsky'
import { viewerMethod } from '../method.ts'
import { describedPage } from '../pages/described.ts'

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
