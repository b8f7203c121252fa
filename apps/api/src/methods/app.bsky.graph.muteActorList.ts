import type { AppBskyGraphMuteActorList as Lexicon } from '@atproto/api'
import { mute } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.graph.muteActorList',
  async ({ list }, { db, viewer }) => mute(db, viewer, await requireSubject(db, 'list', list, 'list')),
)
