import type { AppBskyFeedGetSuggestedFeeds as Lexicon } from '@atproto/api'
import { generatorView, popularFeeds } from '@skyweir/bsky'
import { method } from '../method.ts'
import { describedPage } from '../pages/described.ts'
import { ranked } from '../pages/fill.ts'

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
