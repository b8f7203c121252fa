// `@skyweir/fetch/jobs`: loads due rows of `fetch_request`, and saves how they ended. A "job" is a loaded
// row, and a "lane" is the waiting rows of one kind at one host.
import { type Database, keyedTransaction, storableText, unnest } from '@skyweir/db'
import { PRIORITY, type RequestKind } from '@skyweir/fetch-request'
import { sql } from 'kysely'

/** A fetch request that is about to be worked on. */
export interface Job {
  id: number
  version: number
  kind: RequestKind
  actor: number
  did: string
  path: string
  priority: number
  depth: number
  host: string
  attempts: number
  streak: number
  /** For a recheck: the rev of the commit that came without the record's content. */
  rev: string | null
  /** Epoch milliseconds. */
  requestedAt: number
  /** For a record: true if it has been stored or deleted since the fetch request was made. */
  isStored: boolean
}

export interface Lane {
  host: string
  kind: RequestKind
}

export interface Ending {
  state: 'waiting' | 'done' | 'missing' | 'failed'
  /**
   * If `waiting`, the time until the next try. Otherwise, the time before the same thing may be fetched again
   * automatically.
   */
  afterMs: number
  /** Setting an error uses up an attempt. */
  error?: string
  /** Moves the fetch request to this host's lane. */
  host?: string
}

const JOB_COLUMNS = sql`w.id, version, kind, actor, priority, (select did from actor where id = w.actor), path, depth, w.host,
  attempts, streak, w.rev, (extract(epoch from requested_at) * 1000)::bigint as "requestedAt",
  kind = 'record' and exists (
    select from record r where (r.actor, r.collection, r.rkey)
      = (w.actor, (select id from collection where nsid = split_part(path, '/', 1)), split_part(path, '/', 2))
  ) as "isStored"`

/**
 * The lanes of these kinds in which something is due, each with the priority of its most urgent fetch
 * request.
 */
export function dueLanes(db: Database, kinds: readonly RequestKind[]) {
  const first = (after: unknown) =>
    sql`select host, kind from fetch_request where state = 'waiting' and ${after} order by host, kind limit 1`
  return keyedTransaction(db, async (tx) => {
    // Steps from lane to lane through the index, so that a long lane costs no more than a short one.
    const { rows } = await sql<Lane & { priority: number }>`
      with recursive lane as (
        (${first(sql`true`)}) union all
        select next.* from lane, lateral (${first(sql`(host, kind) > (lane.host, lane.kind)`)}) next
      ) select * from lane, lateral (
        select priority from fetch_request
        where state = 'waiting' and (fetch_request.host, fetch_request.kind) = (lane.host, lane.kind) and due_at <= now()
        order by priority limit 1
      ) head where kind = any(${kinds})
    `.execute(tx)
    return rows
  })
}

/** The first `width` due fetch requests of each lane, so that one host's backlog does not hide another's. */
export function nextInLanes(db: Database, lanes: (Lane & { width: number })[]) {
  return keyedTransaction(db, async (tx) => {
    const { rows } = await sql<{ id: number; priority: number }>`
      select id, priority from (select id, priority, min(priority) over (partition by host) as best from ${unnest(
        lanes,
        {
          host: ['text', (lane) => lane.host],
          kind: ['text', (lane) => lane.kind],
          width: ['int4', (lane) => lane.width],
        },
      )}, lateral (
        select id, priority from fetch_request
        where state = 'waiting' and (fetch_request.host, fetch_request.kind) = (given.host, given.kind) and due_at <= now()
        order by priority, due_at limit width
      ) few) head
      -- Queued jobs race for the host's slots, so what someone is waiting for is queued without rivals.
      where priority = best or best > ${PRIORITY.asked}
    `.execute(tx)
    return rows
  })
}

export interface Demand {
  kinds: readonly RequestKind[]
  /** The most to take from each host. */
  hosts: { host: string; count: number }[]
  /** The most to take of each priority, over all hosts. A priority that is left out has no limit. */
  allowed: Map<number, number>
  /** The ids of fetch requests that are already under way, and are skipped. */
  running: number[]
}

/** Loads the most urgent fetch requests that are due at each host, in order of priority. */
export function loadNext(db: Database, { kinds, hosts, allowed, running }: Demand) {
  return keyedTransaction(db, async (tx) => {
    const { rows } = await sql<Job>`
      select ${JOB_COLUMNS} from (
        select head.*, row_number() over (partition by priority order by due_at) as place from ${unnest(
          hosts,
          {
            host: ['text', ({ host }) => host],
            count: ['int4', ({ count }) => count],
          },
        )}, lateral (
          select few.* from unnest(${kinds}::text[]) chosen (kind), lateral (
            select * from fetch_request
            where state = 'waiting' and (fetch_request.host, fetch_request.kind) = (given.host, chosen.kind) and due_at <= now()
              and id not in (select unnest(${running}::bigint[]))
            order by priority, due_at limit count
          ) few order by priority, due_at limit count
        ) head
      ) w where place <= coalesce((${JSON.stringify(Object.fromEntries(allowed))}::jsonb ->> priority::text)::integer, place)
      order by priority, place
    `.execute(tx)
    return rows
  })
}

/** Undefined if the fetch request is no longer waiting, or, with `dueOnly`, is not due yet. */
export async function loadJob(db: Database, id: number, dueOnly: boolean): Promise<Job | undefined> {
  const { rows } = await sql<Job>`
    select ${JOB_COLUMNS} from fetch_request w where id = ${id} and state = 'waiting' and (due_at <= now() or not ${dueOnly})
  `.execute(db)
  return rows[0]
}

/**
 * Whether the row is kept once it is done. A repo's or a list's shows that it was fetched, and a status
 * check's keeps its `streak`, which delays the next check.
 */
function isKept({ kind, streak }: Job): boolean {
  return kind === 'repo' || kind === 'list' || (kind === 'status' && streak > 0)
}

/**
 * Saves how jobs ended. A fetch request that was made again while its job ran has a new `version`, and stays
 * waiting.
 */
export async function endJobs(db: Database, ended: { job: Job; ending: Ending }[]): Promise<void> {
  // Lock rows in the same order as the statements that make fetch requests, to avoid deadlocks.
  const inOrder = ended.toSorted(({ job: a }, { job: b }) => a.actor - b.actor || (a.path < b.path ? -1 : 1))
  await keyedTransaction(db, (tx) =>
    sql`
      with ended as materialized (
        select given.* from ${unnest(inOrder, {
          id: ['int8', ({ job }) => job.id],
          version: ['int4', ({ job }) => job.version],
          is_gone: ['bool', ({ job, ending }) => ending.state === 'done' && !isKept(job)],
          state: ['text', ({ ending }) => ending.state],
          after_ms: ['int8', ({ ending }) => Math.ceil(ending.afterMs)],
          error: ['text', ({ ending }) => ending.error && storableText(ending.error, 500)],
          host: ['text', ({ ending }) => ending.host],
        })}, lateral (select from fetch_request where (id, version) = (given.id, given.version) for update) locked
      ), gone as (
        delete from fetch_request where id = any(array(select id from ended where is_gone))
      )
      update fetch_request set state = ended.state, due_at = now() + after_ms * interval '1 millisecond', error = ended.error,
        host = coalesce(ended.host, fetch_request.host), attempts = attempts + (ended.error is not null)::integer
      from ended where fetch_request.id = ended.id and not is_gone
    `.execute(tx),
  )
}

/**
 * Delays the status checks that were requested again while they ran. `endJobs` leaves those waiting, so
 * without this a stream of forged events would have the PDS asked with no pause.
 */
export async function restDoubted(db: Database, jobs: Job[]): Promise<void> {
  const doubted = jobs.filter(({ kind, streak }) => kind === 'status' && streak > 0)
  if (doubted.length === 0) return
  await sql`
    update fetch_request set streak = streak + 1, due_at = now() + least(2 ^ least(streak, 12), 3600) * interval '1 second'
    from ${unnest(doubted, { id: ['int8', ({ id }) => id], version: ['int4', ({ version }) => version] })}
    where fetch_request.id = given.id and fetch_request.version <> given.version and state = 'waiting'
  `.execute(db)
}

/**
 * Moves all of each account's waiting fetch requests to the lanes of its PDS. `hosts` maps actor ids to PDS
 * origins.
 */
export async function moveJobs(db: Database, hosts: Map<number, string>): Promise<void> {
  if (hosts.size === 0) return
  await keyedTransaction(db, (tx) =>
    sql`
      update fetch_request set host = moved.host from (
        select id, given.host from ${unnest([...hosts], {
          actor: ['int8', ([actor]) => actor],
          host: ['text', ([, host]) => host],
        })}, lateral (
          -- Only by the actor, since a condition on the state would have the index of all that is waiting read through.
          select id from fetch_request where id = any(array(
            select id from (select id, state, host from fetch_request where actor = given.actor offset 0) own
            where state = 'waiting' and host <> given.host
          )) for update skip locked
        ) others
      ) moved where fetch_request.id = moved.id
    `.execute(tx),
  )
}

export async function countJobs(db: Database) {
  const count = (where: string) => sql.raw(`(select count(*) from fetch_request where ${where})`)
  const { rows } = await sql<{ records: number; repos: number; labelled: number; failed: number }>`
    select ${count("state = 'waiting' and kind in ('record', 'recheck')")} as records,
      ${count("state = 'waiting' and kind in ('repo', 'list')")} as repos, ${count("state = 'waiting' and kind in ('capture', 'blob')")} as labelled, ${count("state = 'failed'")} as failed
  `.execute(db)
  return rows[0] ?? { records: 0, repos: 0, labelled: 0, failed: 0 }
}

/** Newest first. */
export async function listFailedJobs(db: Database, limit: number) {
  const { rows } = await sql<{
    id: number
    kind: RequestKind
    subject: string
    host: string
    attempts: number
    error: string
  }>`
    select w.id, kind, case when path = '' then did else 'at://' || did || case when kind = 'blob' then '/blob/' else '/' end || path end as subject, host, attempts, error
    from fetch_request w join actor a on a.id = w.actor where state = 'failed' order by w.id desc limit ${limit}
  `.execute(db)
  return rows
}

/** Makes failed fetch requests wait again: all of them if no ids are given. Returns how many. */
export async function retryFailedJobs(db: Database, ids: number[]): Promise<number> {
  const { numAffectedRows } = await sql`
    update fetch_request set state = 'waiting', attempts = 0, due_at = now(), requested_at = now(), version = version + 1
    where state = 'failed' and (${ids.length === 0} or id = any(${ids}))
  `.execute(db)
  return Number(numAffectedRows)
}
