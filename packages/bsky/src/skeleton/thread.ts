import { isValidTid } from '@atproto/syntax'
import type { Database } from '@skyweir/db'
import { tidToMs } from '@skyweir/protocol'
import { postSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { actorId, didOf, idOf } from '../edge-sql.ts'
import { uriOf } from '../records.ts'

/** A thread is cut off here, nearest replies first, so that one viral post cannot make a huge response. */
const MAX_REPLIES = 2000
const MAX_OWN_REPLIES = 1000

export interface ThreadShape {
  above: number
  below: number
  /** Which of a post's replies are kept when there are too many. */
  keep?: 'newest' | 'oldest'
}

export interface ThreadSkeleton {
  /** The anchor's ancestors and descendants. The replies to any one post are adjacent and in order. */
  uris: string[]
  /** The first ancestor that is not stored, and how far above the anchor it is. Height 0 is the anchor itself. */
  gap?: { uri: string; height: number }
}

export async function threadOf(
  db: Database,
  uri: string,
  { above, below, keep = 'newest' }: ThreadShape,
): Promise<ThreadSkeleton> {
  const anchor = postSubject(uri)
  if (!anchor) return { uris: [] }
  const order = sql.raw(keep === 'newest' ? 'desc' : 'asc')
  // Replies can form a loop. A post has only one parent, so a loop below the anchor must pass through the
  // anchor.
  const { rows } = await sql<{ did: string; rkey: string; gapAt: number | null }>`
    with recursive anchor as (select ${actorId(anchor.did)} as actor, ${anchor.key}::text collate "C" as rkey),
    up (actor, rkey, height) as (
      select actor, rkey, 0 from anchor union all
      select parent.*, height + 1 from up, lateral (
        select parent_actor, parent_key from post p where (p.actor, p.rkey) = (up.actor, up.rkey) offset 0
      ) parent where parent_actor is not null and height < ${above}
    ), down (actor, rkey, depth, did) as (
      select actor, rkey, 0, null::text collate "C" from anchor union all
      select reply.actor, reply.rkey, depth + 1, author.did from down, lateral (
        select p.actor, p.rkey from post p where (p.parent_actor, p.parent_key) = (down.actor, down.rkey)
        order by p.sort_at ${order}, p.rkey ${order} limit ${sql.lit(MAX_REPLIES)}
      ) reply, lateral (select did from actor where id = reply.actor and active offset 0) author
      where depth < ${below} and (reply.actor, reply.rkey) <> (select actor, rkey from anchor)
    )
    (select did, rkey, null::integer as "gapAt" from down where depth > 0 limit ${sql.lit(MAX_REPLIES)})
    union all select ${sql.raw(didOf('up.actor'))}, rkey, gap_at from up, lateral (
      select case when (select true from post p where (p.actor, p.rkey) = (up.actor, up.rkey)) is null then height end as gap_at
    ) looked where height > 0 or gap_at is not null
  `.execute(db)
  const thread: ThreadSkeleton = { uris: [] }
  for (const { did, rkey, gapAt } of rows) {
    if (gapAt === null) thread.uris.push(uriOf(did, 'post', rkey))
    else thread.gap = { uri: gapAt === 0 ? uri : uriOf(did, 'post', rkey), height: gapAt }
  }
  return thread
}

interface OwnReply {
  rkey: string
  parent: string
  deletedAt: number | null
}

/**
 * The thread's root, followed by the oldest chain of the root author's replies to themselves, if there is
 * one.
 */
export async function authorsThread(db: Database, uri: string): Promise<string[] | undefined> {
  const anchor = postSubject(uri)
  if (!anchor) return undefined
  const { rows } = await sql<OwnReply & { did: string; root: string }>`
    with recursive root as (
      select coalesce(root_actor, actor) as actor, coalesce(root_key, rkey) as rkey from post
      where (actor, rkey) = (${actorId(anchor.did)}, ${anchor.key})
    ), line (rkey, parent, "deletedAt") as (
      select rkey, null::text collate "C", null::bigint from root union
      select reply.* from line, root, lateral (
        select p.rkey, p.parent_key, null::bigint from post p
        where (p.parent_actor, p.parent_key) = (root.actor, line.rkey)
          and (p.actor, p.root_actor, p.root_key) is not distinct from (root.actor, root.actor, root.rkey)
        union all
        select f.rkey, f.subject_key, f.until from ended_relation f
        where (f.subject_actor, f.collection, f.subject_key, f.actor) = (root.actor, ${idOf('post')}, line.rkey, root.actor)
          and (select true from post p where (p.actor, p.rkey) = (f.actor, f.rkey)) is null
      ) reply
    )
    select line.*, (select ${sql.raw(didOf('root.actor'))} from root) as did, (select rkey from root) as root
    from line where parent is not null limit ${sql.lit(MAX_OWN_REPLIES)}
  `.execute(db)
  const [first] = rows
  if (!first) return undefined
  const replies = Map.groupBy(
    rows.sort((a, b) => (a.rkey < b.rkey ? -1 : 1)),
    (row) => row.parent,
  )
  const line = lineBelow(first.root, replies, new Set([first.root]))
  return line.length > 0 ? [first.root, ...line].map((rkey) => uriOf(first.did, 'post', rkey)) : undefined
}

/**
 * The chain below `parent`, by the oldest reply at each step. A deleted reply stays in the chain while a
 * reply below it exists. Otherwise only a sibling written after the deletion may take its place.
 */
function lineBelow(parent: string, replies: Map<string, OwnReply[]>, seen: Set<string>): string[] {
  let vacatedAt = 0
  for (const { rkey, deletedAt } of replies.get(parent) ?? []) {
    if (seen.has(rkey) || (vacatedAt > 0 && !(isValidTid(rkey) && tidToMs(rkey) >= vacatedAt))) continue
    const below = lineBelow(rkey, replies, seen.add(rkey))
    if (deletedAt === null || below.length > 0) return [rkey, ...below]
    vacatedAt = Math.max(vacatedAt, deletedAt)
  }
  return []
}
