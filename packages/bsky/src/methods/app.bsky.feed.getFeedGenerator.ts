import type { AppBskyFeedGetFeedGenerator as Lexicon } from '@atproto/api'
import { findGenerator } from '../xrpc/feed-generator.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getFeedGenerator',
  async ({ feed }, call) => {
    // As at Bluesky, the generator is not asked: many do not implement describeFeedGenerator.
    return { view: (await findGenerator(call, feed)).view, isOnline: true, isValid: true }
  },
)
