import type { AppBskyFeedGetTimeline as Lexicon } from '@atproto/api'
import { suitsViewer, timeline } from '@skyweir/bsky'
import { viewerMethod } from '../method.ts'
import { feedPage } from '../pages/feed.ts'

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
