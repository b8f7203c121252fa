import type { AppBskyUnspeccedGetPostThreadV2 as Lexicon } from '@atproto/api'
import { type HydrationRequest, hydrate } from '../hydration/hydrate.ts'
import { authorOf, gateOf } from '../records.ts'
import { knownLikers } from '../skeleton/edges.ts'
import { authorsThread } from '../skeleton/thread.ts'
import { flatThread, missingItem } from '../views/flat-thread.ts'
import { threadgateView } from '../views/gates.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'
import { loadThread } from '../xrpc/thread.ts'

const MAX_PARENTS = 50

export default method<
  Lexicon.QueryParams,
  Lexicon.OutputSchema,
  'above' | 'below' | 'branchingFactor' | 'sort'
>('app.bsky.unspecced.getPostThreadV2', async (params, call) => {
  const { state, viewer } = call
  const { below, branchingFactor, sort } = params
  const uri = await withDid(call, params.anchor)
  const above = params.above ? MAX_PARENTS : 0
  let line: string[] | undefined
  const alsoLoad = async (): Promise<HydrationRequest> => {
    const [own, likers] = await Promise.all([
      authorsThread(call.db, uri),
      viewer && knownLikers(call.db, viewer, uri),
    ])
    line = own
    if (likers) state.knownLikers.set(uri, likers)
    // Also load the author's own chain of replies, which may be cut off when the anchor has very many
    // replies.
    const next = line?.includes(uri) ? line.slice(line.indexOf(uri) + 1).slice(0, below) : []
    return { posts: next, profiles: likers?.dids, pairs: likers?.dids.map((did) => [authorOf(uri), did]) }
  }
  const tree = await loadThread(
    call,
    uri,
    { above, below, keep: sort === 'newest' ? 'newest' : 'oldest' },
    alsoLoad,
  )
  if (!tree) await hydrate(state, { described: [gateOf(uri, 'threadgate')] })
  const flat = tree
    ? flatThread(tree, { above, below, branchingFactor, sort, line })
    : { thread: [missingItem(uri)], hasOtherReplies: false }
  return { ...flat, threadgate: threadgateView(state, uri) }
})
