import type { AppBskyGraphGetKnownFollowers as Lexicon } from '@atproto/api'
import { followPage } from '../pages/profiles.ts'
import { knownFollowers } from '../skeleton/edges.ts'
import { viewerMethod } from '../xrpc/method.ts'

export default viewerMethod<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getKnownFollowers',
  async (params, call) => {
    const { profiles, ...rest } = await followPage(
      call,
      params,
      (did) => (page) => knownFollowers(call.db, call.viewer, did, page),
      { hidesBlocked: false },
    )
    return { ...rest, followers: profiles }
  },
)
