import type { AppBskyFeedGetPosts as Lexicon } from '@atproto/api'
import { hydrate, postView } from '@skyweir/bsky'
import { method } from '../method.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getPosts',
  async (params, db) => {
    const uris = [...new Set(await withDids(db, params.uris))]
    const state = await hydrate(db, { uris })
    return { posts: uris.flatMap((uri) => postView(state, uri) ?? []) }
  },
)
