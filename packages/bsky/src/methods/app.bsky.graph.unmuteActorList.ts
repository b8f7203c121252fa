import type { AppBskyGraphUnmuteActorList as Lexicon } from '@atproto/api'
import { unmute } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteActorList', async ({ list }, call) =>
  unmute(call.db, call.viewer, await requireSubject(call, 'list', list, 'list')),
)
