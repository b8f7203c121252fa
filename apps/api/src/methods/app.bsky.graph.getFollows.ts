import type { AppBskyGraphGetFollows as Lexicon } from '@atproto/api'
import { followList } from '../follow-list.ts'
import { method } from '../method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'limit'>(
  'app.bsky.graph.getFollows',
  async (params, db) => {
    const { subject, profiles, cursor } = await followList(db, 'follows', params)
    return { subject, follows: profiles, cursor }
  },
)
