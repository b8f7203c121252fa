import type { AppBskyUnspeccedGetPostThreadOtherV2 as Lexicon } from '@atproto/api'
import { otherReplies } from '../views/flat-thread.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'
import { loadThread } from '../xrpc/thread.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.unspecced.getPostThreadOtherV2',
  async ({ anchor }, call) => {
    const tree = await loadThread(call, await withDid(call, anchor), { above: 0, below: 1 })
    return { thread: tree ? otherReplies(tree) : [] }
  },
)
