import type { AppBskyFeedGetFeedGenerators as Lexicon } from '@atproto/api'
import { generatorView } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedViews } from '../pages/described.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getFeedGenerators',
  async ({ feeds }, call) => ({
    feeds: await describedViews(call.state, await withDids(call, feeds), generatorView),
  }),
)
