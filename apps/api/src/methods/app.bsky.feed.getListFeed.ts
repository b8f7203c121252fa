import type { AppBskyFeedGetListFeed as Lexicon } from '@atproto/api'
import { authorOf, listFeed, suitsViewer } from '@skyweir/bsky'
import { method } from '../method.ts'
import { feedPage } from '../pages/feed.ts'
import { withDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getListFeed',
  async (params, { db, state }) => {
    const list = await withDid(db, params.list)
    const owner = authorOf(list)
    return feedPage(
      state,
      params,
      (page) => listFeed(db, list, page),
      (item) => suitsViewer(state, item) && !state.authorsAreBlocked(list, item.post),
      (items) => ({ pairs: items.map(({ post }) => [owner, authorOf(post)]) }),
    )
  },
)
