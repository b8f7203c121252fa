import type { AppBskyActorSearchActors as Lexicon } from '@atproto/api'
import { isValidHandle } from '@atproto/syntax'
import { fillPage, ranked } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'
import { searchActors } from '../search/names.ts'
import { method } from '../xrpc/method.ts'
import { findAccount } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.searchActors',
  async (params, call) => {
    const text = params.q ?? params.term ?? ''
    const handle = text.trim().replace(/^@/, '')
    // A search for a full handle fetches that account if the index does not have it.
    if (isValidHandle(handle)) await findAccount(call, handle)
    const found = ranked(() => searchActors(call, text))
    const [actors, cursor] = await fillPage(params, found, (dids) =>
      unblockedProfiles(
        call.state,
        dids.map((did) => ({ did })),
      ),
    )
    return { actors, cursor }
  },
)
