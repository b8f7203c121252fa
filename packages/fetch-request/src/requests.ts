// Writes rows of `fetch_request`. Each row asks the hydrators to fetch one thing from an account's PDS.

import { type Database, unnest } from '@skyweir/db'
import type { RecordUri } from '@skyweir/protocol'
import { type RawBuilder, sql } from 'kysely'

/**
 * The lowest number is fetched first.
 * - `asked`: an API caller or the operator asked for it.
 * - `live`: the live index needs it, as a new reply needs its parent in order to be shown.
 * - `background`: nobody is waiting, as for the subject of a like.
 */
export const PRIORITY = { asked: 1, live: 2, background: 3 } as const

/** How long a fetched list is left alone. After this, the next fetch request for it fetches it again. */
export const LIST_FRESH_MS = 7 * 86_400_000

export interface RecordRequest extends RecordUri {
  priority: number
  depth: number
}

export type RequestKind = 'record' | 'repo' | 'status' | 'capture' | 'blob' | 'list' | 'recheck'

const isIncluded = (actor: string) =>
  sql.raw(`not exists (select from actor where id = ${actor} and excluded)`)

export const hostOf = (actor: string) =>
  sql.raw(`coalesce((select pds from identity where identity.actor = ${actor}), '')`)

export const REOPEN = sql`
  state = 'waiting', version = fetch_request.version + 1, host = excluded.host, requested_at = now(), due_at = excluded.due_at,
  priority = case when fetch_request.state = 'waiting' then least(fetch_request.priority, excluded.priority) else excluded.priority end`

/**
 * Makes a fetch request for each of these records, unless it is stored, deleted, or was lately found missing.
 * Once `maxWaiting` records are waiting, the rest are dropped and counted in `shed`. The result's `stored`
 * has the positions in `records` of those that are stored or deleted.
 *
 * Pass each record at most once, with its DID already interned. Counting the waiting records is slow, so a
 * caller that has an estimate can pass it as `waiting`.
 */
export async function requestRecords(
  db: Database,
  records: RecordRequest[],
  maxWaiting: number,
  waiting?: number,
) {
  const { rows } = await sql<{ added: number; shed: number; stored: number[] }>`
    with looked as materialized (
      select a.id as actor, nsid || '/' || given.rkey as path, priority, depth, index, (
        select true from record r
        where (r.actor, r.collection, r.rkey) = (a.id, (select id from collection c where c.nsid = given.nsid), given.rkey)
      ) as is_stored
      from ${unnest(records, {
        did: ['text', (record) => record.did],
        nsid: ['text', (record) => record.collection],
        rkey: ['text', (record) => record.rkey],
        priority: ['int4', (record) => record.priority],
        depth: ['int4', (record) => record.depth],
      })}
      join actor a on a.did = given.did and a.active is not false and not a.excluded
    ), needed as materialized (
      select * from looked given where is_stored is null and not exists (
        select from fetch_request w where (w.actor, w.kind, w.path) = (given.actor, 'record', given.path)
          and case when state = 'waiting' then w.priority <= given.priority else due_at > now() end
      )
    ), added as (
      insert into fetch_request (actor, kind, path, priority, depth, host)
      select actor, 'record', path, priority, depth, ${hostOf('fitting.actor')} from (
        select * from needed order by priority, index limit case when exists (select from needed) then
          greatest(${maxWaiting} - coalesce(${waiting ?? null}::bigint,
            (select count(*) from fetch_request where state = 'waiting' and kind = 'record')), 0) else 0 end
      ) fitting order by actor, path
      on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0, depth = least(fetch_request.depth, excluded.depth)
      returning 1
    )
    select count(*) as added, (select count(*) from needed) - count(*) as shed,
      array(select index::integer - 1 from looked where is_stored) as stored
    from added
  `.execute(db)
  return rows[0] ?? { added: 0, shed: 0, stored: [] }
}

/**
 * Makes a fetch request for the repo, or the status, of each actor that the query `actors` selects. The
 * requests become due after `holdMs`. Returns the id of one of them.
 */
export async function requestForEach(
  db: Database,
  kind: 'repo' | 'status',
  actors: RawBuilder<unknown>,
  priority: number,
  holdMs = 0,
) {
  const { rows } = await sql<{ id: number }>`
    with wanted as (
      insert into fetch_request (actor, kind, priority, host, due_at)
      select actor, ${kind}, ${priority}, ${hostOf('chosen.actor')}, now() + ${holdMs} * interval '1 millisecond'
      from (select distinct actor from (${actors}) given (actor)) chosen
      where ${isIncluded('chosen.actor')} order by actor
      on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0
      returning id
    ) select id from wanted limit 1
  `.execute(db)
  return rows[0]?.id
}

/**
 * Makes a fetch request for the status and rev of each of these accounts that the index has. Anyone can cause
 * this with a forged event, so each repeat adds to the row's `streak`, which doubles the wait between checks.
 */
export async function requestChecks(db: Database, dids: string[]): Promise<void> {
  if (dids.length === 0) return
  await sql`
    insert into fetch_request (actor, kind, priority, host, streak)
    select id, 'status', ${PRIORITY.live}, ${hostOf('a.id')}, 1 from actor a
    where did = any(${dids}) and active is not null and not excluded order by id
    on conflict (actor, kind, path) do update set state = 'waiting', version = fetch_request.version + 1, requested_at = now(),
      due_at = least(fetch_request.due_at, now() + interval '1 hour'),
      attempts = case when fetch_request.state = 'waiting' then fetch_request.attempts else 0 end,
      streak = case when fetch_request.state = 'waiting' then greatest(fetch_request.streak, 1) else fetch_request.streak + 1 end
  `.execute(db)
}

/** A record that a commit wrote, but whose content did not come with the commit. */
export interface LackingRecord extends RecordUri {
  rev: string
  /**
   * Whether the filter stores its collection. If not, the record is fetched only to replace a stored version.
   */
  isInFilter: boolean
}

/**
 * Makes a fetch request for each record, unless the index has it at that rev or a later one. A commit that is
 * delivered twice causes only one fetch.
 */
export async function requestLacking(db: Database, records: LackingRecord[]): Promise<void> {
  if (records.length === 0) return
  const stored = (table: string) =>
    sql.raw(`(select rev from ${table} r where (r.actor, r.collection, r.rkey) = (a.id, c.id, given.rkey))`)
  await sql`
    insert into fetch_request (actor, kind, path, priority, depth, host, rev)
    select a.id, 'recheck', given.nsid || '/' || given.rkey, ${PRIORITY.live}, 1, ${hostOf('a.id')}, max(given.tid)
    from ${unnest(records, {
      did: ['text', ({ did }) => did],
      nsid: ['text', ({ collection }) => collection],
      rkey: ['text', ({ rkey }) => rkey],
      tid: ['text', ({ rev }) => rev],
      rev: ['rev', ({ rev }) => rev],
      is_in_filter: ['bool', ({ isInFilter }) => isInFilter],
    })}
    join actor a on a.did = given.did and not a.excluded and coalesce(a.ignore_through_rev, '') < given.tid
    left join collection c on c.nsid = given.nsid
    where coalesce(coalesce(${stored('record')}, ${stored('edge')}) < given.rev, is_in_filter)
    group by 1, 3 order by 1, 3
    on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0, rev = excluded.rev
    where excluded.rev > coalesce(fetch_request.rev, '')
  `.execute(db)
}

/**
 * Makes fetch requests for labelled records (`capture`) or for blobs by CID. `maxWaiting` does not limit
 * these.
 */
export async function requestPaths(
  db: Database,
  kind: 'capture' | 'blob',
  requests: { actor: number; path: string; priority: number }[],
) {
  if (requests.length === 0) return
  await sql`
    insert into fetch_request (actor, kind, path, priority, host)
    select actor, ${kind}, path, min(priority), ${hostOf('given.actor')} from ${unnest(requests, {
      actor: ['int8', (request) => request.actor],
      path: ['text', (request) => request.path],
      priority: ['int4', (request) => request.priority],
    })} where ${isIncluded('given.actor')} group by actor, path order by actor, path
    on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0
  `.execute(db)
}

/**
 * Makes a fetch request for each list and its items, unless the list was lately fetched or found missing. The
 * DIDs must be interned. With `areFetched`, this only records that the caller has just fetched the lists.
 */
export async function requestLists(db: Database, lists: RecordRequest[], { areFetched = false } = {}) {
  if (lists.length === 0) return
  await sql`
    insert into fetch_request (actor, kind, path, priority, depth, host, state, due_at)
    select a.id, 'list', path, min(priority), min(depth), ${hostOf('a.id')}, ${areFetched ? 'done' : 'waiting'},
      now() + ${areFetched ? LIST_FRESH_MS : 0} * interval '1 millisecond'
    from ${unnest(lists, {
      did: ['text', (list) => list.did],
      path: ['text', (list) => `${list.collection}/${list.rkey}`],
      priority: ['int4', (list) => list.priority],
      depth: ['int4', (list) => list.depth],
    })} join actor a on a.did = given.did and a.active is not false and not a.excluded
    group by a.id, path order by a.id, path
    on conflict (actor, kind, path) do update set state = excluded.state, version = fetch_request.version + 1, attempts = 0,
      error = null, host = excluded.host, priority = excluded.priority, requested_at = now(), due_at = excluded.due_at
    where excluded.state = 'done'
      or case when fetch_request.state = 'waiting' then fetch_request.priority > excluded.priority else fetch_request.due_at <= now() end
  `.execute(db)
}

export function actorsNamed(dids: readonly string[]): RawBuilder<unknown> {
  return sql`select id from actor where did = any(${dids})`
}

/**
 * Selects those of these accounts whose repo fetch found nothing, is being retried, or is due. A fetch that
 * is only waiting out the delay between two backfills is left out, so that the delay is not cut short.
 */
export function actorsUnfetched(dids: readonly string[]): RawBuilder<unknown> {
  return sql`select actor from fetch_request
    where actor in (${actorsNamed(dids)}) and (kind, path) = ('repo', '')
      and (state = 'missing' or state = 'waiting' and (attempts > 0 or due_at <= now()))`
}
