import type { AppBskyFeedGetLikes as Lexicon } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { method } from '../method.ts'
import { reactionsTo } from '../reactions.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'limit'>(
  'app.bsky.feed.getLikes',
  async (params, db) => {
    const { reactions, cursor } = await reactionsTo(db, 'like', params)
    const likes = reactions.map(({ actor, createdAt, sortAt }) => ({
      actor,
      createdAt: formatDatetime(createdAt),
      indexedAt: formatDatetime(sortAt),
    }))
    return { uri: params.uri, cid: params.cid, likes, cursor }
  },
)
