import type { AppBskyFeedGetPosts as Lexicon } from '@atproto/api'
import { hydrate, unblockedPosts } from '@skyweir/bsky'
import { method } from '../method.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getPosts',
  async (params, { db, state, misses }) => {
    const uris = [...new Set(await withDids(db, params.uris))]
    await hydrate(state, { posts: uris })
    misses.note(uris.filter((uri) => !state.posts.get(uri)))
    return { posts: unblockedPosts(state, uris) }
  },
)
