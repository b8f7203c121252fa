import type { AppBskyFeedGetRepostedBy as Lexicon } from '@atproto/api'
import { method } from '../method.ts'
import { reactionsTo } from '../reactions.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'limit'>(
  'app.bsky.feed.getRepostedBy',
  async (params, db) => {
    const { reactions, cursor } = await reactionsTo(db, 'repost', params)
    return { uri: params.uri, cid: params.cid, repostedBy: reactions.map(({ actor }) => actor), cursor }
  },
)
