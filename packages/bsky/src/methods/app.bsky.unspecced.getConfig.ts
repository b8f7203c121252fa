import type { AppBskyUnspeccedGetConfig as Lexicon } from '@atproto/api'
import { publicMethod } from '../xrpc/method.ts'

/** The app shows trends only with `topicsEnabled`, which the lexicon omits. Its own fields need other services. */
export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema & { topicsEnabled: boolean }>(
  'app.bsky.unspecced.getConfig',
  async () => ({ topicsEnabled: true }),
)
