import type { AppBskyUnspeccedGetSuggestedUsers as Lexicon } from '@atproto/api'
import { method } from '../method.ts'
import { suggestedUsers } from '../pages/suggested.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedUsers',
  suggestedUsers,
)
