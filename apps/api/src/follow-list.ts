import { actorsIn, edgesTo, followsOf, hydrate, profile } from '@skyweir/bsky'
import type { Database } from '@skyweir/store'
import { pageRequest, profileNotFound, requireActor } from './params.ts'

/** A page of either side of an actor's follows. */
export async function followList(
  db: Database,
  side: 'follows' | 'followers',
  params: { actor: string; limit: number; cursor?: string },
) {
  const page = pageRequest(params)
  const { id, did } = await requireActor(db, params.actor)
  const { items, cursor } =
    side === 'follows' ? await followsOf(db, id, page) : await edgesTo(db, 'follow', { did, key: '' }, page)
  const dids = items.map((item) => item.did)
  const state = await hydrate(db, { dids: [did, ...dids] })
  const subject = state.actors.get(did)
  if (!subject) throw profileNotFound()
  return { subject: profile(subject), profiles: actorsIn(state, dids).map(profile), cursor }
}
