import type { AppBskyFeedGetListFeed as Lexicon } from '@atproto/api'
import { missesAt } from '../miss.ts'
import { feedPage } from '../pages/feed.ts'
import { authorOf } from '../records.ts'
import { listFeed } from '../skeleton/feeds.ts'
import { suitsViewer } from '../views/feed.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getListFeed',
  async (params, call) => {
    const { state } = call
    const list = await withDid(call, params.list)
    await call.misses.fetchAll(missesAt('items', [list]))
    const owner = authorOf(list)
    return feedPage(
      state,
      params,
      (page) => listFeed(call.db, list, page),
      (item) => suitsViewer(state, item) && !state.authorsAreBlocked(list, item.post),
      (items) => ({ pairs: items.map(({ post }) => [owner, authorOf(post)]) }),
    )
  },
)
