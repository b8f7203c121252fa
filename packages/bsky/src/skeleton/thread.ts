import type { Database, Subject } from '@skyweir/store'
import { sql } from 'kysely'

/** A thread is cut off here, nearest replies first, so that one viral post cannot make a huge response. */
export const MAX_THREAD_REPLIES = 2000

export interface ThreadSkeleton {
  /** From the post's parent upwards. The last may be a post that is not indexed. */
  ancestors: string[]
  /** By the parent's URI, newest first. */
  replies: Map<string, string[]>
}

export async function threadOf(
  db: Database,
  { did, key }: Subject,
  { depth, parentHeight }: { depth: number; parentHeight: number },
): Promise<ThreadSkeleton> {
  const anchor = sql`select id, ${key}::text collate "C", 0 from actor where did = ${did}`
  const [up, down] = await Promise.all([
    sql<{ uri: string }>`
      with recursive up (actor, rkey, height) as (
        ${anchor} union all
        select p.parent_actor, p.parent_key, height + 1
        from up join post p on (p.actor, p.rkey) = (up.actor, up.rkey)
        where p.parent_actor is not null and height < ${parentHeight}
      ) cycle actor, rkey set looped using path
      select subject_uri((select did from actor where id = up.actor), rkey) as uri
      from up where height > 0 and not looped order by height
    `.execute(db),
    // A post has one parent, so the only loop that a walk down can meet passes through the anchor.
    sql<{ uri: string; parent: string }>`
      with recursive down (actor, rkey, depth, uri, parent) as (
        select *, subject_uri(${did}, ${key}) collate "C", null::text collate "C" from (${anchor}) anchor union all
        select reply.actor, reply.rkey, depth + 1, subject_uri(reply.did, reply.rkey), down.uri
        from down, lateral (
          select p.actor, p.rkey, a.did from post p join actor a on a.id = p.actor and a.active
          where (p.parent_actor, p.parent_key) = (down.actor, down.rkey) and (a.did, p.rkey) <> (${did}, ${key})
          order by p.sort_at desc, p.rkey desc limit ${MAX_THREAD_REPLIES}
        ) reply
        where depth < ${depth}
      )
      select uri, parent from down where depth > 0 limit ${MAX_THREAD_REPLIES}
    `.execute(db),
  ])
  const byParent = Map.groupBy(down.rows, (row) => row.parent)
  return {
    ancestors: up.rows.map((row) => row.uri),
    replies: new Map(byParent.entries().map(([parent, rows]) => [parent, rows.map((row) => row.uri)])),
  }
}
