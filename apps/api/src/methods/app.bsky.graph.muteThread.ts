import type { AppBskyGraphMuteThread as Lexicon } from '@atproto/api'
import { muteThread } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.muteThread', async ({ root }, call) =>
  muteThread(call.db, call.viewer, await requireSubject(call, 'root', root, 'post')),
)
