import type { AppBskyActorSearchActorsTypeahead as Lexicon } from '@atproto/api'
import { hydrate } from '../hydration/hydrate.ts'
import { searchActors } from '../search/names.ts'
import { basicProfile } from '../views/profile.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.searchActorsTypeahead',
  async (params, call) => {
    const { state } = call
    const text = params.q ?? params.term ?? ''
    const dids = (await searchActors(call, text)).slice(0, params.limit)
    await hydrate(state, { profiles: dids })
    // An exact handle is found despite a block, so that the viewer can reach the profile and unblock it.
    const shown = dids.filter(
      (did) => !state.isBlocked(did) || state.actor(did)?.handle === text.toLowerCase(),
    )
    return { actors: shown.flatMap((did) => basicProfile(state, did) ?? []) }
  },
)
