import type { AppBskyGraphGetFollowers as Lexicon } from '@atproto/api'
import { followList } from '../follow-list.ts'
import { method } from '../method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'limit'>(
  'app.bsky.graph.getFollowers',
  async (params, db) => {
    const { subject, profiles, cursor } = await followList(db, 'followers', params)
    return { subject, followers: profiles, cursor }
  },
)
