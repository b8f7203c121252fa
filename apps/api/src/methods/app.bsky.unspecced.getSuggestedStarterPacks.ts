import type { AppBskyUnspeccedGetSuggestedStarterPacks as Lexicon } from '@atproto/api'
import { method } from '../method.ts'
import { suggestedPacks } from '../pages/suggested.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getSuggestedStarterPacks',
  suggestedPacks,
)
