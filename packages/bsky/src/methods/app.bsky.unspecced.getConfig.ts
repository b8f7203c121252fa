import type { AppBskyUnspeccedGetConfig as Lexicon } from '@atproto/api'
import { publicMethod } from '../xrpc/method.ts'

/**
 * Bluesky's app shows trends only with `topicsEnabled`, which the lexicon omits. The fields that the lexicon
 * does have need other services, and are left out.
 */
export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema & { topicsEnabled: boolean }>(
  'app.bsky.unspecced.getConfig',
  async () => ({ topicsEnabled: true }),
)
