import type { AppBskyActorGetSuggestions as Lexicon } from '@atproto/api'
import { ranked } from '../pages/fill.ts'
import { suggestionPage } from '../pages/profiles.ts'
import { suggestedActors } from '../skeleton/suggestions.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.actor.getSuggestions',
  async (params, call) => {
    const [actors, cursor] = await suggestionPage(
      call.state,
      params,
      ranked(() => suggestedActors(call)),
    )
    return { actors, cursor }
  },
)
