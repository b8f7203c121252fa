import type { AppBskyFeedGetRepostedBy as Lexicon } from '@atproto/api'
import { recordSubject } from '@skyweir/store'
import { fillPage } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'
import { edgesTo } from '../skeleton/edges.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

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
