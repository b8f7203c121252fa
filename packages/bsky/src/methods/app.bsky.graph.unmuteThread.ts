import type { AppBskyGraphUnmuteThread as Lexicon } from '@atproto/api'
import { unmuteThread } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteThread', async ({ root }, call) =>
  unmuteThread(call.db, call.viewer, await requireSubject(call, 'root', root, 'post')),
)
