import type { AppBskyFeedGetAuthorFeed as Lexicon } from '@atproto/api'
import {
  authorFeed,
  authorOf,
  type FeedItem,
  hydrate,
  isWholeThread,
  type State,
  suitsVisitor,
} from '@skyweir/bsky'
import { XrpcError } from '../errors.ts'
import { method } from '../method.ts'
import { feedPage } from '../pages/feed.ts'
import type { Skeleton } from '../pages/fill.ts'
import { profileNotFound, requireDid } from '../params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'filter'>(
  'app.bsky.feed.getAuthorFeed',
  async (params, { db, state }) => {
    const did = await requireDid(db, params.actor)
    const skeleton: Skeleton<FeedItem> = async (page) => {
      const [{ items, next }] = await Promise.all([
        authorFeed(db, did, params.filter, page),
        hydrate(state, { profiles: [did] }),
      ])
      if (state.verdicts.get(did)?.takenDownBy === 'labeler') return { items: [], next: undefined }
      assertMayVisit(state, did)
      const pinned =
        params.includePins && !page.after ? state.actor(did)?.profile?.record.pinnedPost?.uri : undefined
      if (!pinned || authorOf(pinned) !== did) return { items, next }
      return {
        items: [{ post: pinned, isPinned: true }, ...items.filter(({ post }) => post !== pinned)],
        next,
      }
    }
    const wantsThreads = params.filter === 'posts_and_author_threads'
    return feedPage(
      state,
      params,
      skeleton,
      (item, items) => suitsVisitor(state, item) && (!wantsThreads || isWholeThread(state, item, items)),
    )
  },
)

function assertMayVisit(state: State, did: string): void {
  if (!state.actor(did)) throw profileNotFound()
  const { blocking, blockingByList } = state.relation(did)
  if (blocking || blockingByList) throw new XrpcError('BlockedActor', `Requester has blocked actor: ${did}`)
  if (state.isBlocked(did)) throw new XrpcError('BlockedByActor', `Requester is blocked by actor: ${did}`)
}
