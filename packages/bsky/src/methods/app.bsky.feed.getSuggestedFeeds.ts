import type { AppBskyFeedGetSuggestedFeeds as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { ranked } from '../pages/fill.ts'
import { popularFeeds } from '../skeleton/suggestions.ts'
import { generatorView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getSuggestedFeeds',
  async (params, { db, state }) => {
    const [feeds, cursor] = await describedPage(
      state,
      params,
      ranked(() => popularFeeds(db)),
      generatorView,
    )
    return { feeds, cursor }
  },
)
