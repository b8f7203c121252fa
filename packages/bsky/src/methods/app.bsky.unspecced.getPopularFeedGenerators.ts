import type { AppBskyUnspeccedGetPopularFeedGenerators as Lexicon } from '@atproto/api'
import { describedPage } from '../pages/described.ts'
import { ranked } from '../pages/fill.ts'
import { searchNames } from '../search/names.ts'
import { popularFeeds } from '../skeleton/suggestions.ts'
import { generatorView } from '../views/described.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getPopularFeedGenerators',
  async (params, { db, state }) => {
    const query = params.query?.trim()
    const ranking = ranked(() => (query ? searchNames(db, 'generator', query) : popularFeeds(db)))
    const [feeds, cursor] = await describedPage(state, params, ranking, generatorView)
    return { feeds, cursor }
  },
)
