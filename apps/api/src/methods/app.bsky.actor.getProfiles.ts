import type { AppBskyActorGetProfiles as Lexicon } from '@atproto/api'
import { actorsIn, detailedProfile, hydrate } from '@skyweir/bsky'
import { findAccounts } from '@skyweir/store'
import { method } from '../method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfiles',
  async ({ actors }, db) => {
    const dids = (await findAccounts(db, actors)).flatMap((account) => account?.did ?? [])
    return { profiles: actorsIn(await hydrate(db, { dids }), dids).map(detailedProfile) }
  },
)
