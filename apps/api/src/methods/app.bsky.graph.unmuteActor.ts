import type { AppBskyGraphUnmuteActor as Lexicon } from '@atproto/api'
import { unmute } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { actorNotFound, requireDid } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteActor', async ({ actor }, call) =>
  unmute(call.db, call.viewer, { did: await requireDid(call, actor, actorNotFound), key: '' }),
)
