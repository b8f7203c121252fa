import type { AppBskyUnspeccedGetSuggestedUsers as Lexicon } from '@atproto/api'
import { suggestedUsers } from '../pages/suggested.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedUsers',
  suggestedUsers,
)
