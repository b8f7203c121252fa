import type { AppBskyAgeassuranceGetConfig as Lexicon } from '@atproto/api'
import { publicMethod } from '../xrpc/method.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.ageassurance.getConfig',
  async (_params, { ageRules }) => ageRules,
)
