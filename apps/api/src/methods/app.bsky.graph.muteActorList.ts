import type { AppBskyGraphMuteActorList as Lexicon } from '@atproto/api'
import { missesAt, mute } from '@skyweir/bsky'
import { subjectUri } from '@skyweir/store'
import { ownerMethod } from '../method.ts'
import { requireSubject } from '../params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.muteActorList', async ({ list }, call) => {
  const subject = await requireSubject(call, 'list', list, 'list')
  await mute(call.db, call.viewer, subject)
  // It mutes nobody until the list and its items are in the index.
  await call.misses.fetchAll(missesAt('items', [subjectUri(subject)]))
})
