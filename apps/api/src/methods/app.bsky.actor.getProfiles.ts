import type { AppBskyActorGetProfiles as Lexicon } from '@atproto/api'
import { detailedProfile, hydrate } from '@skyweir/bsky'
import { method } from '../method.ts'
import { toDids } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfiles',
  async ({ actors }, call) => {
    const { state } = call
    const dids = (await toDids(call, actors)).filter((did) => did !== undefined)
    await hydrate(state, { detailed: dids })
    return { profiles: dids.flatMap((did) => detailedProfile(state, did) ?? []) }
  },
)
