import type { AppBskyFeedGetPostThread as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { threadgateView } from '../views/gates.ts'
import { nestedThread } from '../views/thread.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'
import { loadThread } from '../xrpc/thread.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'depth' | 'parentHeight'>(
  'app.bsky.feed.getPostThread',
  async (params, call) => {
    const uri = await withDid(call, params.uri)
    const shape = { above: params.parentHeight, below: params.depth }
    const tree = await loadThread(call, uri, shape)
    if (!tree) throw new XrpcError('NotFound', `Post not found: ${uri}`)
    return { thread: nestedThread(tree, shape), threadgate: threadgateView(call.state, uri) }
  },
)
