import type { AppBskyGraphMuteThread as Lexicon } from '@atproto/api'
import { muteThread } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.muteThread', async ({ root }, call) =>
  muteThread(call.db, call.viewer, await requireSubject(call, 'root', root, 'post')),
)
