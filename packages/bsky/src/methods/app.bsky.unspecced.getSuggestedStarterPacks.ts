import type { AppBskyUnspeccedGetSuggestedStarterPacks as Lexicon } from '@atproto/api'
import { suggestedPacks } from '../pages/suggested.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedStarterPacks',
  suggestedPacks,
)
