import type { AppBskyFeedGetTimeline as Lexicon } from '@atproto/api'
import { feedPage } from '../pages/feed.ts'
import { timeline } from '../skeleton/feeds.ts'
import { suitsViewer } from '../views/feed.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getTimeline',
  (params, { db, state, viewer }) =>
    feedPage(
      state,
      params,
      (page) => timeline(db, viewer, page),
      (item) => suitsViewer(state, item),
    ),
)
