import type { AppBskyFeedGetActorLikes as Lexicon } from '@atproto/api'
import { subjectUri } from '@skyweir/store'
import { feedPage } from '../pages/feed.ts'
import { authorOf } from '../records.ts'
import { edgesFrom } from '../skeleton/edges.ts'
import { method } from '../xrpc/method.ts'
import { profileNotFound, requireDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.getActorLikes',
  async (params, call) => {
    const { db, state, viewer } = call
    const did = await requireDid(call, params.actor)
    // Like records are public, but this method shows an account's likes only to that account.
    if (did !== viewer?.did) throw profileNotFound()
    return feedPage(
      state,
      params,
      async (page) => {
        const { items, next } = await edgesFrom(db, 'like', did, page)
        return { items: items.map((subject) => ({ post: subjectUri(subject) })), next }
      },
      ({ post }) => !state.isBlocked(authorOf(post)),
    )
  },
)
