import type { AppBskyUnspeccedGetTrendingTopics as Lexicon } from '@atproto/api'
import { publicMethod } from '../method.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getTrendingTopics',
  async ({ limit }, { parts }) => {
    const trends = (await parts.trends.forceFetch('tags')).slice(0, limit)
    return { topics: trends.map(({ tag, link }) => ({ topic: `#${tag}`, link })), suggested: [] }
  },
)
