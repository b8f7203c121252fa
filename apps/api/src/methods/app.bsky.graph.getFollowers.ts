import type { AppBskyGraphGetFollowers as Lexicon } from '@atproto/api'
import { edgesTo } from '@skyweir/bsky'
import { method } from '../method.ts'
import { followPage } from '../pages/profiles.ts'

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
