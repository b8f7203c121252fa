import type { AppBskyGraphUnmuteActorList as Lexicon } from '@atproto/api'
import { unmute } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.unmuteActorList', async ({ list }, call) =>
  unmute(call.db, call.viewer, await requireSubject(call, 'list', list, 'list')),
)
