import type { AppBskyGraphMuteActorList as Lexicon } from '@atproto/api'
import { subjectUri } from '@skyweir/store'
import { missesAt } from '../miss.ts'
import { mute } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'
import { requireSubject } from '../xrpc/params.ts'

export default ownerMethod<Lexicon.InputSchema>('app.bsky.graph.muteActorList', async ({ list }, call) => {
  const subject = await requireSubject(call, 'list', list, 'list')
  await mute(call.db, call.viewer, subject)
  // The mute has no effect until the list and its items are indexed, so fetch them now.
  await call.misses.fetchAll(missesAt('items', [subjectUri(subject)]))
})
