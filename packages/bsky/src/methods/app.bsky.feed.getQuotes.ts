import type { AppBskyFeedGetQuotes as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { fillPage } from '../pages/fill.ts'
import { quotesOf } from '../skeleton/edges.ts'
import { isListedQuote } from '../views/gates.ts'
import { unblockedPosts } from '../views/post.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getQuotes',
  async (params, call) => {
    const { db, state } = call
    const quoted = await withDid(call, params.uri)
    const [posts, cursor] = await fillPage(
      params,
      (page) => quotesOf(db, quoted, page),
      async (items) => {
        const uris = items.map(({ uri }) => uri)
        await hydrate(state, { posts: uris })
        return unblockedPosts(
          state,
          uris.filter(
            (uri) =>
              isListedQuote(state, quoted, uri) &&
              !state.authorsAreBlocked(uri, quoted) &&
              !state.awaitsReview(uri),
          ),
        )
      },
    )
    return { uri: params.uri, cid: params.cid, posts, cursor }
  },
)
