import type { AppBskyUnspeccedGetTrendingTopics as Lexicon } from '@atproto/api'
import { publicMethod } from '../xrpc/method.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getTrendingTopics',
  async ({ limit }, call) => {
    const trends = (await call.trends()).slice(0, limit)
    return { topics: trends.map(({ tag, link }) => ({ topic: `#${tag}`, link })), suggested: [] }
  },
)
