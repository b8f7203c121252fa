import type { AppBskyGraphMuteThread as Lexicon } from '@atproto/api'
import { muteThread } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>(
  'app.bsky.graph.muteThread',
  async ({ root }, { db, viewer }) => muteThread(db, viewer, await requireSubject(db, 'root', root, 'post')),
)
