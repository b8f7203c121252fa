import type { AppBskyFeedGetLikes as Lexicon } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { recordSubject } from '@skyweir/store'
import { fillPage } from '../pages/fill.ts'
import { unblockedProfiles } from '../pages/profiles.ts'
import { edgesTo } from '../skeleton/edges.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getLikes',
  async (params, call) => {
    const { db, state } = call
    const subject = recordSubject(await withDid(call, params.uri))
    const [likes, cursor] = await fillPage(
      params,
      (page) => edgesTo(db, 'like', subject, page),
      async (items) => {
        const actors = await unblockedProfiles(state, items, subject?.did)
        return items.map(({ createdAt, sortAt }, index) => {
          const actor = actors[index]
          return actor && { actor, createdAt: formatDatetime(createdAt), indexedAt: formatDatetime(sortAt) }
        })
      },
    )
    return { uri: params.uri, cid: params.cid, likes, cursor }
  },
)
