import { parseRecordUri } from '@skyweir/protocol'
import { getRecords } from '@skyweir/store'
import { authorOf, embedParts, gateOf, isKind, replyRules } from '../records.ts'
import { loadActors } from './actors.ts'
import { loadBlocked, type Pair } from './blocks.ts'

import { hydrateLabels } from './labels.ts'
import { findMisses } from './misses.ts'
import { loadPosts } from './posts.ts'
import { loadRecords } from './records.ts'
import { pairKey, type State } from './state.ts'

/** How deep quotes are shown: a post, the record that it quotes, and the record that that one quotes. */
export const QUOTE_DEPTH = 2
/** The depth of a feed item. It is below 0 because the item's parent and root are loaded too, at depth 0. */
const IN_FEED = -1

export interface FeedItem {
  post: string
  repost?: string
  isPinned?: boolean
}

export interface HydrationRequest {
  /** DIDs. */
  profiles?: string[]
  detailed?: string[]
  /** URIs. */
  posts?: string[]
  feed?: FeedItem[]
  /** Lists, feed generators, starter packs and labelers, with their creators. */
  described?: string[]
  plain?: string[]
  /** Accounts between which there may be a block. */
  pairs?: Pair[]
  /** Whether the posts are shown as a thread, which also needs the root author's likes of them. */
  inThread?: boolean
}

type Needs = { dids: string[]; described: string[]; pairs: Pair[] }

/**
 * Loads the request, and everything that its views refer to, into `state`. If the index lacks something, that
 * is fetched and the request is loaded again. Labels and takedowns are applied last.
 */
export async function hydrate(state: State, request: HydrationRequest): Promise<void> {
  const { fetchMissing } = state.reading
  const before = state.checkpoint()
  await load(state, request)
  while (await fetchMissing?.(findMisses(state, before, request.inThread ?? false))) {
    state.rewind(before)
    await load(state, request)
  }
  await hydrateLabels(state)
}

/** Loads in batches, so the number of queries does not grow with the number of posts or accounts. */
async function load(state: State, request: HydrationRequest): Promise<void> {
  const { profiles = [], detailed = [], feed = [] } = request
  const reposts = feed.flatMap((item) => item.repost ?? [])
  const needs: Needs = {
    dids: [...profiles, ...detailed, ...reposts.map(authorOf)],
    described: [...(request.described ?? [])],
    pairs: [...(request.pairs ?? [])],
  }
  const rest = async () => {
    await Promise.all([hydratePosts(state, request, needs), hydrateDetails(state, detailed, needs)])
    await hydrateDescribed(state, needs)
    await Promise.all([hydrateActors(state, needs.dids), hydratePairs(state, needs.pairs)])
  }
  await Promise.all([rest(), hydratePlain(state, [...(request.plain ?? []), ...reposts])])

  const packs = detailed.flatMap((did) => state.actor(did)?.profile?.record.joinedViaStarterPack?.uri ?? [])
  await Promise.all([loadDescribed(state, packs), hydrateActors(state, packs.map(authorOf))])
  await hydrateProfileParts(state, [...needs.dids, ...packs.map(authorOf)])
}

/** Loads the keys that `known` does not have yet. A key that is not found is remembered as undefined. */
async function fill<Value>(
  known: Map<string, Value | undefined>,
  keys: string[],
  load: (missing: string[]) => Promise<Map<string, Value>>,
): Promise<void> {
  const missing = [...new Set(keys)].filter((key) => !known.has(key))
  if (missing.length === 0) return
  const found = await load(missing)
  for (const key of missing) known.set(key, found.get(key))
}

async function hydratePosts(
  state: State,
  { posts = [], feed = [], inThread = false }: HydrationRequest,
  needs: Needs,
) {
  const { db, viewer } = state.reading
  const depths = new Map<string, number>()
  let next = new Map<string, number>()
  const enqueue = (uri: string, depth: number) => {
    if (depth >= (depths.get(uri) ?? Number.POSITIVE_INFINITY)) return
    depths.set(uri, depth)
    needs.dids.push(authorOf(uri))
    if (isKind(uri, 'post')) next.set(uri, depth)
    else needs.described.push(uri)
  }
  for (const { post } of feed) enqueue(post, IN_FEED)
  for (const uri of posts) enqueue(uri, 0)
  while (next.size > 0) {
    const round = next
    next = new Map()
    await fill(state.posts, [...round.keys()], (uris) => loadPosts(db, viewer, uris, inThread))
    for (const [uri, depth] of round) {
      const post = state.posts.get(uri)
      if (!post) continue
      const { reply, embed } = post.record
      const { quoted } = embedParts(embed)
      const pairWith = (other: string) => needs.pairs.push([authorOf(uri), authorOf(other)])
      if (post.isGated) needs.described.push(gateOf(uri, 'postgate'))
      if (quoted && depth < QUOTE_DEPTH) {
        enqueue(quoted, Math.max(depth, 0) + 1)
        pairWith(quoted)
      }
      if (depth > 0) continue
      if (post.rootIsGated) needs.described.push(gateOf(reply?.root.uri ?? uri, 'threadgate'))
      if (!reply) continue
      if (post.rootIsGated || inThread) enqueue(reply.root.uri, QUOTE_DEPTH)
      if (depth === IN_FEED) for (const ref of [reply.parent, reply.root]) enqueue(ref.uri, 0)
      if (inThread || feed.length > 0) pairWith(reply.parent.uri)
      if (feed.length === 0) continue
      pairWith(reply.root.uri)
      needs.dids.push(authorOf(reply.parent.uri))
    }
  }
}

async function hydrateDetails(state: State, dids: string[], needs: Needs): Promise<void> {
  for (const did of dids)
    if (state.actors.get(did) && !state.actors.get(did)?.details) state.actors.delete(did)
  await hydrateActors(state, dids, true)
  for (const did of dids) {
    for (const follower of state.actor(did)?.details?.known?.dids ?? []) {
      needs.dids.push(follower)
      needs.pairs.push([did, follower])
    }
  }
}

async function hydrateDescribed(state: State, { described, dids }: Needs): Promise<void> {
  await loadDescribed(state, described)
  dids.push(...described.map(authorOf))
  const gates = described.flatMap((uri) => state.record('threadgate', uri) ?? [])
  await loadDescribed(
    state,
    gates.flatMap(({ record }) => replyRules(record).lists),
  )
}

/** Loads the lists through which the viewer mutes or blocks these accounts, and the accounts' verifiers. */
async function hydrateProfileParts(state: State, dids: string[]): Promise<void> {
  const actors = [...new Set(dids)].flatMap((did) => state.actor(did) ?? [])
  await Promise.all([
    loadDescribed(
      state,
      actors.flatMap(({ relation }) => [relation.mutedByList ?? [], relation.blockingByList ?? []].flat()),
    ),
    hydrateActors(
      state,
      actors.flatMap(({ verifications }) => verifications.map(({ issuer }) => issuer)),
    ),
  ])
}

function loadDescribed(state: State, uris: string[]): Promise<void> {
  return fill(state.described, uris, (missing) => loadRecords(state.reading, missing))
}

function hydrateActors(state: State, dids: string[], isDetailed = false): Promise<void> {
  return fill(state.actors, dids, async (missing) => {
    return new Map((await loadActors(state.reading, missing, isDetailed)).map((actor) => [actor.did, actor]))
  })
}

function hydratePlain(state: State, uris: string[]): Promise<void> {
  return fill(state.plain, uris, async (missing) => {
    const records = await getRecords(
      state.reading.db,
      missing.flatMap((uri) => parseRecordUri(uri) ?? []),
    )
    return new Map(records.filter(({ invalid }) => invalid === null).map((record) => [record.uri, record]))
  })
}

async function hydratePairs(state: State, pairs: Pair[]): Promise<void> {
  const missing = pairs.filter(([one, other]) => {
    const key = pairKey(one, other)
    return one !== other && !state.blocked.has(key) && state.blocked.set(key, false)
  })
  for (const [one, other] of await loadBlocked(state.reading.db, missing))
    state.blocked.set(pairKey(one, other), true)
}
