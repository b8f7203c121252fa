import type { AppBskyUnspeccedGetPostThreadV2 as Lexicon } from '@atproto/api'
import type { Wants } from '@skyweir/bsky'
import {
  authorOf,
  authorsThread,
  flatThread,
  gateOf,
  hydrate,
  knownLikers,
  missingItem,
  threadgateView,
} from '@skyweir/bsky'
import { method } from '../method.ts'
import { withDid } from '../params.ts'
import { loadThread } from '../thread.ts'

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
  const alsoWant = async (): Promise<Wants> => {
    const [own, likers] = await Promise.all([
      authorsThread(call.db, uri),
      viewer && knownLikers(call.db, viewer, uri),
    ])
    line = own
    if (likers) state.knownLikers.set(uri, likers)
    // The author's own line is shown even where the anchor has too many replies for all to be read.
    const next = line?.includes(uri) ? line.slice(line.indexOf(uri) + 1).slice(0, below) : []
    return { posts: next, profiles: likers?.dids, pairs: likers?.dids.map((did) => [authorOf(uri), did]) }
  }
  const tree = await loadThread(
    call,
    uri,
    { above, below, keep: sort === 'newest' ? 'newest' : 'oldest' },
    alsoWant,
  )
  if (!tree) await hydrate(state, { described: [gateOf(uri, 'threadgate')] })
  const flat = tree
    ? flatThread(tree, { above, below, branchingFactor, sort, line })
    : { thread: [missingItem(uri)], hasOtherReplies: false }
  return { ...flat, threadgate: threadgateView(state, uri) }
})
