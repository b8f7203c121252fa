import type { AppBskyFeedGetPosts as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { unblockedPosts } from '../views/post.ts'
import { method } from '../xrpc/method.ts'
import { withDids } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getPosts',
  async (params, call) => {
    const { state } = call
    const uris = [...new Set(await withDids(call, params.uris))]
    await hydrate(state, { posts: uris })
    return { posts: unblockedPosts(state, uris) }
  },
)
