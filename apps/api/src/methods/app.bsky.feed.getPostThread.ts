import type { AppBskyFeedGetPostThread as Lexicon } from '@atproto/api'
import { hydrate, threadOf, threadView } from '@skyweir/bsky'
import { postSubject } from '@skyweir/store'
import { XrpcError } from '../errors.ts'
import { method } from '../method.ts'
import { withDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'depth' | 'parentHeight'>(
  'app.bsky.feed.getPostThread',
  async (params, db, misses) => {
    const notFound = () => new XrpcError('NotFound', `Post not found: ${params.uri}`)
    const [uri = ''] = await withDids(db, [params.uri])
    const anchor = postSubject(uri)
    if (!anchor) throw notFound()
    const skeleton = await threadOf(db, anchor, params)
    const state = await hydrate(db, {
      uris: [uri, ...skeleton.ancestors, ...[...skeleton.replies.values()].flat()],
    })
    misses.note([uri, ...skeleton.ancestors].filter((uri) => !state.posts.has(uri)))
    const thread = threadView(state, skeleton, uri, params.depth)
    if (!thread) throw notFound()
    return { thread }
  },
)
