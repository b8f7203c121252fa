import type { AppBskyFeedGetFeedGenerators as Lexicon } from '@atproto/api'
import { describedViews } from '../pages/described.ts'
import { generatorView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'
import { withDids } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getFeedGenerators',
  async ({ feeds }, call) => ({
    feeds: await describedViews(call.state, await withDids(call, feeds), generatorView),
  }),
)
