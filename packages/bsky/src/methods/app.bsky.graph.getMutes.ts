import type { AppBskyGraphGetMutes as Lexicon } from '@atproto/api'
import { profilePage } from '../pages/profiles.ts'
import { mutedActors } from '../private/mutes.ts'
import { ownerMethod } from '../xrpc/method.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getMutes',
  async (params, { db, state, viewer }) => {
    const [mutes, cursor] = await profilePage(state, params, (page) => mutedActors(db, viewer, page))
    return { mutes, cursor }
  },
)
