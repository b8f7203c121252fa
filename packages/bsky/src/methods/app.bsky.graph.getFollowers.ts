import type { AppBskyGraphGetFollowers as Lexicon } from '@atproto/api'
import { followPage } from '../pages/profiles.ts'
import { edgesTo } from '../skeleton/edges.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.graph.getFollowers',
  async (params, call) => {
    const { profiles, ...rest } = await followPage(
      call,
      params,
      (did) => (page) => edgesTo(call.db, 'follow', { did, key: '' }, page),
    )
    return { ...rest, followers: profiles }
  },
)
