import type { AppBskyGraphUnmuteThread as Lexicon } from '@atproto/api'
import { unmuteThread } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteThread', async ({ root }, call) =>
  unmuteThread(call.db, call.viewer, await requireSubject(call, 'root', root, 'post')),
)
