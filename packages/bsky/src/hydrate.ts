import type { ComAtprotoRepoStrongRef } from '@atproto/api'
import { COLLECTION, type Database, postSubject, unnest } from '@skyweir/store'
import { sql } from 'kysely'
import { type Blob, embedParts, type PostRecord } from './post-record.ts'

/** A post shows the post that it quotes, and that one shows its own. */
export const QUOTE_DEPTH = 2

export interface Actor {
  did: string
  handle: string | null
  pds: string | null
  profile: {
    displayName?: string
    description?: string
    pronouns?: string
    website?: string
    avatar?: Blob
    banner?: Blob
    pinnedPost?: ComAtprotoRepoStrongRef.Main
    createdAt?: string
  } | null
  indexedAt: number | null
  followersCount: number
  followsCount: number
  postsCount: number
}

export interface Post {
  uri: string
  did: string
  cid: string
  record: PostRecord
  sortAt: number
  likeCount: number
  repostCount: number
  replyCount: number
  quoteCount: number
}

/** All that a response is presented from. What is missing here is deleted, invalid, hidden or unknown. */
export interface Hydration {
  actors: Map<string, Actor>
  posts: Map<string, Post>
}

/** Loads accounts, and posts with their authors and quotes, in a fixed number of queries. */
export async function hydrate(
  db: Database,
  {
    dids = [],
    uris = [],
    withReplyRefs = false,
  }: { dids?: string[]; uris?: string[]; withReplyRefs?: boolean },
): Promise<Hydration> {
  const posts = new Map<string, Post>()
  const load = async (wanted: (string | undefined)[]) => {
    const loaded = await loadPosts(
      db,
      [...new Set(wanted)].filter((uri) => uri !== undefined && !posts.has(uri)),
    )
    for (const post of loaded) posts.set(post.uri, post)
  }
  await load(uris)
  if (withReplyRefs)
    await load(
      [...posts.values()].flatMap(({ record }) => [record.reply?.root.uri, record.reply?.parent.uri]),
    )
  for (let depth = 0; depth < QUOTE_DEPTH; depth++) {
    await load([...posts.values()].map(({ record }) => embedParts(record.embed).quoted))
  }
  const grandparents = withReplyRefs ? [...posts.values()].map(parentAuthor) : []
  const authors = [...dids, ...posts.values().map((post) => post.did), ...grandparents].filter(
    (did) => did !== undefined,
  )
  const actors = await loadActors(db, [...new Set(authors)])
  return { posts, actors: new Map(actors.map((actor) => [actor.did, actor])) }
}

export function parentAuthor({ record }: Post): string | undefined {
  return postSubject(record.reply?.parent.uri)?.did
}

async function loadPosts(db: Database, uris: (string | undefined)[]): Promise<Post[]> {
  const subjects = uris.flatMap((uri) => postSubject(uri) ?? [])
  if (subjects.length === 0) return []
  const { rows } = await sql<Post>`
    select found.* from ${unnest(subjects, { did: ['text', ({ did }) => did], rkey: ['text', ({ key }) => key] })},
    lateral (
      select subject_uri(a.did, p.rkey) as uri, a.did, r.cid, r.value as record, p.sort_at as "sortAt",
        coalesce(n.likes, 0) as "likeCount", coalesce(n.reposts, 0) as "repostCount",
        coalesce(n.replies, 0) as "replyCount", coalesce(n.quotes, 0) as "quoteCount"
      from actor a
      join post p on (p.actor, p.rkey) = (a.id, given.rkey)
      join record r on (r.actor, r.collection, r.rkey) = (a.id, ${COLLECTION.post}, given.rkey)
      left join record_count n on (n.actor, n.key) = (a.id, given.rkey)
      where a.did = given.did and a.active limit 1
    ) found
  `.execute(db)
  return rows
}

async function loadActors(db: Database, dids: string[]): Promise<Actor[]> {
  if (dids.length === 0) return []
  return db
    .selectFrom('actor as a')
    .leftJoin('identity as i', 'i.actor', 'a.id')
    .leftJoin('actor_count as n', 'n.actor', 'a.id')
    .leftJoin('record as r', (join) =>
      join
        .onRef('r.actor', '=', 'a.id')
        .on('r.collection', '=', COLLECTION.profile)
        .on('r.rkey', '=', 'self')
        .on('r.cid', 'is not', null)
        .on('r.invalid', 'is', null),
    )
    .select(['a.did', 'i.handle', 'i.pds', 'r.indexed_at as indexedAt'])
    .select(({ fn, lit, ref }) => [
      ref('r.value').$castTo<Actor['profile']>().as('profile'),
      fn.coalesce('n.followers', lit(0)).as('followersCount'),
      fn.coalesce('n.follows', lit(0)).as('followsCount'),
      fn.coalesce('n.posts', lit(0)).as('postsCount'),
    ])
    .where('a.did', '=', sql<string>`any(${dids})`)
    .where('a.active', '=', true)
    .execute()
}
