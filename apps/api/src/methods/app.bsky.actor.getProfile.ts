import type { AppBskyActorGetProfile as Lexicon } from '@atproto/api'
import { detailedProfile, hydrate, profileOf } from '@skyweir/bsky'
import { method } from '../method.ts'
import { profileNotFound, requireActor } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfile',
  async (params, db, misses) => {
    const { did } = await requireActor(db, params.actor).catch((error) => {
      misses.note([profileOf(params.actor)])
      throw error
    })
    const actor = (await hydrate(db, { dids: [did] })).actors.get(did)
    if (!actor) throw profileNotFound()
    if (!actor.profile) misses.note([profileOf(did)])
    return detailedProfile(actor)
  },
)
