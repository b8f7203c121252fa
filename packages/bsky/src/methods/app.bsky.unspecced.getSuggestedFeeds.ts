import type { AppBskyUnspeccedGetSuggestedFeeds as Lexicon } from '@atproto/api'
import { suggestedFeeds } from '../pages/suggested.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedFeeds',
  suggestedFeeds,
)
