import type { AppBskyFeedGetAuthorFeed as Lexicon } from '@atproto/api'
import { XrpcError } from '@skyweir/protocol'
import { type FeedItem, hydrate } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import type { Miss } from '../miss.ts'
import { feedPage } from '../pages/feed.ts'
import type { Skeleton } from '../pages/fill.ts'
import { authorOf, NSID } from '../records.ts'
import { authorFeed } from '../skeleton/feeds.ts'
import type { PageRequest } from '../skeleton/page.ts'
import { isWholeThread, suitsVisitor } from '../views/feed.ts'
import { type Call, method } from '../xrpc/method.ts'
import { profileNotFound, requireDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema, 'filter'>(
  'app.bsky.feed.getAuthorFeed',
  async (params, call) => {
    const { state } = call
    const did = await requireDid(call, params.actor)
    const skeleton: Skeleton<FeedItem> = async (page) => {
      const { items, next } = await readPage(call, did, params.filter, page)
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

/**
 * Reads a page. If a signed-in viewer pages back to before indexing began, older posts are fetched from the
 * PDS.
 */
async function readPage(call: Call, did: string, filter: string, page: PageRequest) {
  const { state, viewer, misses } = call
  const before = state.checkpoint()
  const read = async () =>
    (await Promise.all([authorFeed(call.db, did, filter, page), hydrate(state, { profiles: [did] })]))[0]
  const [stored, knownSince] = await Promise.all([read(), viewer ? misses.knownSince(did) : 0])
  const isKnown = knownSince <= Math.max(stored.next?.sortAt ?? 0, 0)
  if (!viewer || isKnown || !state.actor(did) || state.isBlocked(did)) return stored
  const missed: Miss[] = [{ kind: 'feed', did, filter, limit: page.limit, before: page.after?.sortAt }]
  // The author may have blocked the viewer before the index began.
  if (did !== viewer.did) missed.push({ kind: 'relation', did, collection: NSID.block, subject: viewer.did })
  if (!(await misses.fetchAll(missed))) return stored
  state.rewind(before)
  return read()
}

function assertMayVisit(state: State, did: string): void {
  if (!state.actor(did)) throw profileNotFound()
  const { blocking, blockingByList } = state.relation(did)
  if (blocking || blockingByList) throw new XrpcError('BlockedActor', `Requester has blocked actor: ${did}`)
  if (state.isBlocked(did)) throw new XrpcError('BlockedByActor', `Requester is blocked by actor: ${did}`)
}
