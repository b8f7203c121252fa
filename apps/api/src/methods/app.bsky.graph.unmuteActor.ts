import type { AppBskyGraphUnmuteActor as Lexicon } from '@atproto/api'
import { unmute } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { actorNotFound, requireDid } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.graph.unmuteActor',
  async ({ actor }, { db, viewer }) =>
    unmute(db, viewer, { did: await requireDid(db, actor, actorNotFound), key: '' }),
)
