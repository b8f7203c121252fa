import type { AppBskyGraphUnmuteActorList as Lexicon } from '@atproto/api'
import { unmute } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.graph.unmuteActorList',
  async ({ list }, { db, viewer }) => unmute(db, viewer, await requireSubject(db, 'list', list, 'list')),
)
