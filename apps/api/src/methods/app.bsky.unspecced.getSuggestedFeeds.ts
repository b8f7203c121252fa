import type { AppBskyUnspeccedGetSuggestedFeeds as Lexicon } from '@atproto/api'
import { method } from '../method.ts'
import { suggestedFeeds } from '../pages/suggested.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedFeeds',
  suggestedFeeds,
)
