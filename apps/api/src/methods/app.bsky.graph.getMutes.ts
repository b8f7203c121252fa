import type { AppBskyGraphGetMutes as Lexicon } from '@atproto/api'
import { mutedActors } from '@skyweir/bsky'
import { ownerMethod } from '../method.ts'
import { profilePage } from '../pages/profiles.ts'

export default ownerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getMutes',
  async (params, { db, state, viewer }) => {
    const [mutes, cursor] = await profilePage(state, params, (page) => mutedActors(db, viewer, page))
    return { mutes, cursor }
  },
)
