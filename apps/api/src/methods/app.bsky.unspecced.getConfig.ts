import type { AppBskyUnspeccedGetConfig as Lexicon } from '@atproto/api'
import { publicMethod } from '../method.ts'

/** Every field is optional, and each turns on something that needs another of Bluesky's services. */
export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getConfig',
  async () => ({}),
)
