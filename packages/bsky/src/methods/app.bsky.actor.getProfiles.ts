import type { AppBskyActorGetProfiles as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { detailedProfile } from '../views/detailed-profile.ts'
import { method } from '../xrpc/method.ts'
import { toDids } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getProfiles',
  async ({ actors }, call) => {
    const { state } = call
    const dids = (await toDids(call, actors)).filter((did) => did !== undefined)
    await hydrate(state, { detailed: dids })
    return { profiles: dids.flatMap((did) => detailedProfile(state, did) ?? []) }
  },
)
