import type { AppBskyFeedGetPosts as Lexicon } from '@atproto/api'
import { hydrate, postView } from '@skyweir/bsky'
import { method } from '../method.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getPosts',
  async (params, db, misses) => {
    const uris = [...new Set(await withDids(db, params.uris))]
    const state = await hydrate(db, { uris })
    misses.note(uris.filter((uri) => !state.posts.has(uri)))
    return { posts: uris.flatMap((uri) => postView(state, uri) ?? []) }
  },
)
