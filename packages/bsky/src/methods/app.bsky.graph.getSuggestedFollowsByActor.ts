import type { AppBskyGraphGetSuggestedFollowsByActor as Lexicon } from '@atproto/api'
import { ranked } from '../pages/fill.ts'
import { suggestionPage } from '../pages/profiles.ts'
import { similarActors } from '../skeleton/suggestions.ts'
import { method } from '../xrpc/method.ts'
import { actorNotFound, requireDid } from '../xrpc/params.ts'

const SUGGESTIONS = 10

export default method<Lexicon.QueryParams, Pick<Lexicon.OutputSchema, 'suggestions'>>(
  'app.bsky.graph.getSuggestedFollowsByActor',
  async ({ actor }, call) => {
    const did = await requireDid(call, actor, actorNotFound)
    const [suggestions] = await suggestionPage(
      call.state,
      { limit: SUGGESTIONS },
      ranked(() => similarActors(call, did)),
    )
    return { suggestions }
  },
)
