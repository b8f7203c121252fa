import type { AppBskyGraphGetRelationships as Lexicon } from '@atproto/api'
import { uriOf } from '../records.ts'
import { relationsOf } from '../skeleton/edges.ts'
import { publicMethod } from '../xrpc/method.ts'
import { toDids } from '../xrpc/params.ts'

export default publicMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getRelationships',
  async ({ actor: name, others = [] }, call) => {
    const { db } = call
    const [actor] = await toDids(call, [name])
    const relations = actor ? await relationsOf(db, actor, others) : undefined
    const relationships = others.map((did) => {
      // As at Bluesky, `others` must be DIDs: a handle there is reported as not found.
      if (!actor || !did.startsWith('did:'))
        return { $type: 'app.bsky.graph.defs#notFoundActor', actor: did, notFound: true }
      const { following, followedBy, blocking, blockedBy, blockingByList, blockedByList } =
        relations?.get(did) ?? {}
      return {
        $type: 'app.bsky.graph.defs#relationship',
        did,
        following: following ? uriOf(actor, 'follow', following) : undefined,
        followedBy: followedBy ? uriOf(did, 'follow', followedBy) : undefined,
        blocking: blocking ? uriOf(actor, 'block', blocking) : undefined,
        blockedBy: blockedBy ? uriOf(did, 'block', blockedBy) : undefined,
        blockingByList: blockingByList ?? undefined,
        blockedByList: blockedByList ?? undefined,
      }
    })
    return { actor, relationships }
  },
)
