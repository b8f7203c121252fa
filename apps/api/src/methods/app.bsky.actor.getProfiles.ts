import type { AppBskyActorGetProfiles as Lexicon } from '@atproto/api'
import { actorsIn, detailedProfile, hydrate, profileOf } from '@skyweir/bsky'
import { findAccounts } from '@skyweir/store'
import { method } from '../method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfiles',
  async ({ actors }, db, misses) => {
    const dids = (await findAccounts(db, actors)).flatMap((account) => account?.did ?? [])
    const state = await hydrate(db, { dids })
    misses.note([...actors, ...dids].filter((actor) => !state.actors.get(actor)?.profile).map(profileOf))
    return { profiles: actorsIn(state, dids).map(detailedProfile) }
  },
)
