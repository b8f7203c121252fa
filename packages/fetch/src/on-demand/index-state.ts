import { NSID } from '@skyweir/bsky'
import { COLLECTION, type Database, unnest } from '@skyweir/db'
import type { RecordUri } from '@skyweir/protocol'
import { sql } from 'kysely'

/** What the index knows of a record, and of its account. */
export interface IndexState {
  /** False for an account that is inactive or excluded. */
  mayFetch: boolean
  /** Whether the account is in the index. */
  isActive: boolean
  /** `unchecked` until a check of the handle has finished or failed. */
  handle: 'verified' | 'invalid' | 'unchecked'
  /** `gone` if the record is deleted or invalid, or was lately found missing. */
  record: 'stored' | 'gone' | 'unknown'
  /** For a list: whether its items have been fetched. */
  hasItems: boolean
  /**
   * For a post: whether the index has all its replies without fetching, because it saw the thread's root
   * arrive live.
   */
  hasReplies: boolean
}

const sameKey = (table: string) =>
  sql.raw(`(${table}.actor, ${table}.collection, ${table}.rkey) = (a.id, c.id, given.rkey)`)

const hasRequest = (kind: string, state: string) =>
  sql.raw(`exists (select from fetch_request w where (w.actor, w.kind, w.path) = (a.id, '${kind}', given.nsid || '/' || given.rkey)
    and state = '${state}' and due_at > now())`)

/**
 * A root post arrived live if its `seen_at` equals its `indexed_at`. In filter mode, the root's author must
 * also be a viewer, or have been followed by one at that time, since no other thread's replies are all kept.
 */
const HAS_REPLIES = sql`exists (
  select from post p, post root, record r
  where (p.actor, p.rkey) = (a.id, given.rkey)
    and (root.actor, root.rkey) = (coalesce(p.root_actor, p.actor), coalesce(p.root_key, p.rkey))
    and (r.actor, r.collection, r.rkey) = (root.actor, ${sql.lit(COLLECTION.post)}, root.rkey) and r.indexed_at = root.seen_at
    and ((select mode from filter) = 'full' or exists (
      select from viewer v where v.actor = root.actor or had_edge(v.actor, ${sql.lit(COLLECTION.follow)}, root.actor, '', root.seen_at)
    ))
)`

/** Returns one result for each record, in the same order. */
export async function readIndexStates(db: Database, records: RecordUri[]): Promise<IndexState[]> {
  if (records.length === 0) return []
  const { rows } = await sql<IndexState>`
    select a.active is not false and a.excluded is not true as "mayFetch", a.active is true as "isActive",
      coalesce((
        select case when handle is not null then 'verified' when checked_at > 0 or failures > 0 then 'invalid' end
        from identity where actor = a.id
      ), 'unchecked') as handle,
      coalesce(
        (select case when cid is null or invalid is not null then 'gone' else 'stored' end from record r where ${sameKey('r')}),
        (select 'stored' from edge e where ${sameKey('e')}),
        case when ${hasRequest('record', 'missing')} then 'gone' else 'unknown' end
      ) as record,
      given.nsid = ${NSID.list} and ${hasRequest('list', 'done')} as "hasItems",
      given.nsid = ${NSID.post} and ${HAS_REPLIES} as "hasReplies"
    from ${unnest(records, {
      did: ['text', ({ did }) => did],
      nsid: ['text', ({ collection }) => collection],
      rkey: ['text', ({ rkey }) => rkey],
    })}
    left join lateral (select id, active, excluded from actor where did = given.did offset 0) a on true
    left join collection c on c.nsid = given.nsid
    order by index
  `.execute(db)
  return rows
}
