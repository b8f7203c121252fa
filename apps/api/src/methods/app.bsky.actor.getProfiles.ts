import type { AppBskyActorGetProfiles as Lexicon } from '@atproto/api'
import { detailedProfile, hydrate, profileOf } from '@skyweir/bsky'
import { method } from '../method.ts'
import { toDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfiles',
  async ({ actors }, { db, state, misses }) => {
    const dids = (await toDids(db, actors)).filter((did) => did !== undefined)
    await hydrate(state, { detailed: dids })
    misses.note(dids.filter((did) => !state.actor(did)?.profile).map(profileOf))
    return { profiles: dids.flatMap((did) => detailedProfile(state, did) ?? []) }
  },
)
