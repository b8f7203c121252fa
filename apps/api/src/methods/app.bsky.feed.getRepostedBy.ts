import type { AppBskyFeedGetRepostedBy as Lexicon } from '@atproto/api'
import { edgesTo } from '@skyweir/bsky'
import { recordSubject } from '@skyweir/store'
import { method } from '../method.ts'
import { fillPage } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'
import { withDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getRepostedBy',
  async (params, call) => {
    const { db, state } = call
    const subject = recordSubject(await withDid(call, params.uri))
    const [repostedBy, cursor] = await fillPage(
      params,
      (page) => edgesTo(db, 'repost', subject, page),
      (items) => unblockedProfiles(state, items),
    )
    return { uri: params.uri, cid: params.cid, repostedBy, cursor }
  },
)
