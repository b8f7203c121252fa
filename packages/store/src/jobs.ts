import { sql } from 'kysely'
import { type Database, keyedTransaction, storableText } from './database.ts'
import { unnest } from './unnest.ts'
import { PRIORITY } from './wants.ts'

export type WantKind = 'record' | 'repo' | 'status' | 'capture' | 'blob'

/** A want that is about to be worked on. */
export interface Job {
  id: number
  version: number
  kind: WantKind
  actor: number
  did: string
  path: string
  priority: number
  depth: number
  host: string
  attempts: number
  streak: number
  /** Epoch milliseconds. */
  wantedAt: number
  /** For a record: it has been stored, or deleted, since it was wanted. */
  isStored: boolean
}

export interface Lane {
  host: string
  kind: WantKind
}

export interface Ending {
  state: 'waiting' | 'done' | 'missing' | 'failed'
  /** Until the next try if it is still waiting, and otherwise until it may be wanted again unasked. */
  afterMs: number
  /** With one, this counts as an attempt. */
  error?: string
  /** Moves it to another lane. */
  host?: string
}

/** The first few that are due in each host's lane for these kinds, so that no host's backlog hides another's. */
export function nextJobs(db: Database, kinds: readonly WantKind[], widthOf: (lane: Lane) => number) {
  return keyedTransaction(db, async (tx) => {
    const first = (after: unknown) =>
      sql`select host, kind from want where state = 'waiting' and ${after} order by host, kind limit 1`
    const lanes = await sql<Lane>`
      with recursive lane as (
        (${first(sql`true`)}) union all
        select next.* from lane, lateral (${first(sql`(host, kind) > (lane.host, lane.kind)`)}) next
      ) select * from lane where kind = any(${kinds})
    `.execute(tx)
    if (lanes.rows.length === 0) return []
    const { rows } = await sql<{ id: number; priority: number }>`
      select id, priority from (select id, priority, min(priority) over (partition by host) as best from ${unnest(
        lanes.rows,
        {
          host: ['text', (lane) => lane.host],
          kind: ['text', (lane) => lane.kind],
          width: ['int4', widthOf],
        },
      )}, lateral (
        select id, priority from want
        where state = 'waiting' and (want.host, want.kind) = (given.host, given.kind) and due_at <= now()
        order by priority, due_at limit width
      ) few) head
      -- Queued jobs race for the host's slots, so what someone is waiting for is queued without rivals.
      where priority = best or best > ${PRIORITY.asked}
    `.execute(tx)
    return rows
  })
}

/** Undefined if it is no longer waiting, or with `dueOnly` not yet due. */
export async function loadJob(db: Database, id: number, dueOnly: boolean): Promise<Job | undefined> {
  const { rows } = await sql<Job>`
    select w.id, version, kind, actor, priority, (select did from actor where id = w.actor), path, depth, host, attempts, streak,
      (extract(epoch from wanted_at) * 1000)::bigint as "wantedAt",
      kind = 'record' and exists (
        select from record r where (r.actor, r.collection, r.rkey)
          = (w.actor, (select id from collection where nsid = split_part(path, '/', 1)), split_part(path, '/', 2))
      ) as "isStored"
    from want w where id = ${id} and state = 'waiting' and (due_at <= now() or not ${dueOnly})
  `.execute(db)
  return rows[0]
}

/** Does nothing if the want has been made again since the job was loaded. */
export async function endJob(
  db: Database,
  { id, version, kind }: Job,
  { state, afterMs, error, host }: Ending,
) {
  const isThis = sql`id = ${id} and version = ${version}`
  if (state === 'done' && kind !== 'repo')
    return void (await sql`delete from want where ${isThis}`.execute(db))
  await sql`
    update want set state = ${state}, due_at = now() + ${afterMs} * interval '1 millisecond',
      error = ${error === undefined ? null : storableText(error, 500)}, host = coalesce(${host ?? null}, host),
      attempts = attempts + ${Number(error !== undefined)}
    where ${isThis}
  `.execute(db)
}

/** Puts all that is wanted of an account in the lanes of the PDS that it has turned out to have. */
export async function moveJobs(db: Database, did: string, host: string): Promise<void> {
  await sql`
    update want set host = ${host} where id = any(array(
      select id from want where actor = (select id from actor where did = ${did}) and state = 'waiting' and host <> ${host}
      for update skip locked
    ))
  `.execute(db)
}

export async function countJobs(db: Database) {
  const count = (where: string) => sql.raw(`(select count(*) from want where ${where})`)
  const { rows } = await sql<{ records: number; repos: number; labelled: number; failed: number }>`
    select ${count("state = 'waiting' and kind = 'record'")} as records,
      ${count("state = 'waiting' and kind = 'repo'")} as repos, ${count("state = 'waiting' and kind in ('capture', 'blob')")} as labelled, ${count("state = 'failed'")} as failed
  `.execute(db)
  return rows[0] ?? { records: 0, repos: 0, labelled: 0, failed: 0 }
}

/** Newest first. */
export async function listFailedJobs(db: Database, limit: number) {
  const { rows } = await sql<{
    id: number
    kind: WantKind
    subject: string
    host: string
    attempts: number
    error: string
  }>`
    select w.id, kind, case when path = '' then did else 'at://' || did || case when kind = 'blob' then '/blob/' else '/' end || path end as subject, host, attempts, error
    from want w join actor a on a.id = w.actor where state = 'failed' order by w.id desc limit ${limit}
  `.execute(db)
  return rows
}

/** All of them, if no ids are given. Returns how many. */
export async function retryFailedJobs(db: Database, ids: number[]): Promise<number> {
  const { numAffectedRows } = await sql`
    update want set state = 'waiting', attempts = 0, due_at = now(), wanted_at = now(), version = version + 1
    where state = 'failed' and (${ids.length === 0} or id = any(${ids}))
  `.execute(db)
  return Number(numAffectedRows)
}
