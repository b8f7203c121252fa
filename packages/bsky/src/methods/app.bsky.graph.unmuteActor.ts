import type { AppBskyGraphUnmuteActor as Lexicon } from '@atproto/api'
import { unmute } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { actorNotFound, requireDid } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteActor', async ({ actor }, call) =>
  unmute(call.db, call.viewer, { did: await requireDid(call, actor, actorNotFound), key: '' }),
)
