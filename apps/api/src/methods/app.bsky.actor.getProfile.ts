import type { AppBskyActorGetProfile as Lexicon } from '@atproto/api'
import { detailedProfile, hydrate } from '@skyweir/bsky'
import { method } from '../method.ts'
import { profileNotFound, requireActor } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfile',
  async (params, db) => {
    const { did } = await requireActor(db, params.actor)
    const actor = (await hydrate(db, { dids: [did] })).actors.get(did)
    if (!actor) throw profileNotFound()
    return detailedProfile(actor)
  },
)
