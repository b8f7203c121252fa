import type { AppBskyActorSearchActors as Lexicon } from '@atproto/api'
import { searchActors } from '@skyweir/bsky'
import { method } from '../method.ts'
import { fillPage, ranked } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.searchActors',
  async (params, call) => {
    const found = ranked(() => searchActors(call, params.q ?? params.term ?? ''))
    const [actors, cursor] = await fillPage(params, found, (dids) =>
      unblockedProfiles(
        call.state,
        dids.map((did) => ({ did })),
      ),
    )
    return { actors, cursor }
  },
)
