import type { AppBskyGraphGetFollows as Lexicon } from '@atproto/api'
import { followPage } from '../pages/profiles.ts'
import { edgesFrom } from '../skeleton/edges.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getFollows',
  async (params, call) => {
    const { profiles, ...rest } = await followPage(
      call,
      params,
      (did) => (page) => edgesFrom(call.db, 'follow', did, page),
    )
    return { ...rest, follows: profiles }
  },
)
