import { hash } from 'node:crypto'
import { type Database, executeAll, type Statement, storableText, type Tables, unnest } from '@skyweir/db'
import type { Refusal } from '@skyweir/protocol'
import { sql } from 'kysely'

/** A stream entry in the form in which it can be kept and tried again. */
export interface Entry {
  id: string
  /** `frame`, `jetstream`, `tap`, `labels`: a message of that source. `fields`: the entry's fields, as JSON. `note`: no entry, but words. */
  format: Tables['unapplied_event']['format']
  payload: Buffer
  epoch: number | null
  /** How many times it has been set aside. Above zero, it has a row. */
  attempts: number
}

export interface Unapplied {
  entry: Entry
  did: string | null
  reason: string
  detail: string
  /** Parks the entry. Null makes it a dead letter. */
  retryInMs: number | null
}

export interface Filing {
  unapplied: Unapplied[]
  /** Entries that had been set aside, and have now gone through. */
  resolved: Entry[]
}

export interface DeadLetterFilter {
  ids?: number[]
  reason?: string
}

const MAX_DETAIL_LENGTH = 20_000
const PAGE = 500
const PAGE_BYTES = 8_000_000
/** How long a worker has to retry the parked entries that it took, before another may take them. */
const RETRY_LEASE = sql`interval '30 seconds'`
/** The figures about parked entries look at no more events than this, so they cost the same however many are parked. */
const RECENT_EVENTS = 2000

/** An entry of fields has no identity but its id, which is also what orders it. */
function digestOf({ format, id, payload }: Entry): Buffer {
  return hash('sha256', format === 'fields' ? Buffer.concat([Buffer.from(id), payload]) : payload, 'buffer')
}

export function* fileEntries({ unapplied, resolved }: Filing): Generator<Statement> {
  if (resolved.length > 0)
    yield sql`delete from unapplied_event where digest = any(${resolved.map(digestOf)})`
  if (unapplied.length === 0) return
  const rows = unapplied.map((item) => ({ ...item, digest: digestOf(item.entry) }))
  yield sql`
    insert into unapplied_event (digest, format, payload, entry_id, epoch, did, reason, detail, attempts, retry_at)
    select distinct on (digest) digest, format, payload, entry_id, epoch, did, reason, detail, attempts,
      now() + retry_ms * interval '1 millisecond'
    from ${unnest(rows, {
      digest: ['bytea', (row) => row.digest],
      format: ['text', (row) => row.entry.format],
      payload: ['bytea', (row) => row.entry.payload],
      entry_id: ['text', (row) => row.entry.id],
      epoch: ['int8', (row) => row.entry.epoch],
      did: ['text', (row) => row.did],
      reason: ['text', (row) => row.reason],
      detail: ['text', (row) => storableText(row.detail, MAX_DETAIL_LENGTH)],
      attempts: ['int4', (row) => row.entry.attempts + 1],
      retry_ms: ['int4', (row) => row.retryInMs],
    })}
    order by digest
    on conflict (digest) do update set
      reason = excluded.reason, detail = excluded.detail, retry_at = excluded.retry_at,
      attempts = greatest(unapplied_event.attempts, excluded.attempts),
      parked_at = case when unapplied_event.retry_at is null then now() else unapplied_event.parked_at end
  `
}

/** A dead letter for something that never reached the stream. Its payload is the refusal's own text. */
export function deadLetterNote(db: Database, { reason, message }: Refusal): Promise<void> {
  const entry: Entry = {
    id: `${Date.now()}-0`,
    format: 'note',
    payload: Buffer.from(message),
    epoch: null,
    attempts: 0,
  }
  const unapplied = [{ entry, did: null, reason, detail: message, retryInMs: null }]
  return executeAll(db, fileEntries({ unapplied, resolved: [] }))
}

const ENTRY_COLUMNS = sql`entry_id as id, format, payload, epoch, attempts`

/** Of some candidates, the first ones that fit in a batch's memory: always at least one. */
const fitting = (candidates: unknown) => sql`array(
  select id from (select id, sum(size) over (order by id) - size as before from (${candidates}) candidate) sized
  where before < ${PAGE_BYTES}
)`

export async function claimParked(db: Database): Promise<Entry[]> {
  const due = sql`
    select id, length(payload) as size from unapplied_event where retry_at <= now()
    order by retry_at limit ${PAGE} for update skip locked`
  const { rows } = await sql<Entry>`
    update unapplied_event set retry_at = now() + ${RETRY_LEASE} where id = any(${fitting(due)})
    returning ${ENTRY_COLUMNS}
  `.execute(db)
  return rows
}

function deadLetters(db: Database, { ids, reason }: DeadLetterFilter) {
  let query = db.selectFrom('unapplied_event').where('retry_at', 'is', null)
  if (ids) query = query.where('id', 'in', ids)
  if (reason) query = query.where('reason', '=', reason)
  return query
}

/** Newest first. */
export function listDeadLetters(db: Database, filter: DeadLetterFilter, limit: number) {
  return deadLetters(db, filter)
    .select(['id', 'reason', 'detail', 'did', 'attempts', 'created_at as createdAt'])
    .select(sql<number>`length(payload)`.as('bytes'))
    .orderBy('id', 'desc')
    .limit(limit)
    .execute()
}

export async function deleteDeadLetters(db: Database, filter: DeadLetterFilter): Promise<number> {
  const { numDeletedRows } = await db
    .deleteFrom('unapplied_event')
    .where('id', 'in', deadLetters(db, filter).select('id'))
    .executeTakeFirstOrThrow()
  return Number(numDeletedRows)
}

/** Has the workers try them again. Returns how many: a note has nothing to try. */
export async function parkDeadLetters(db: Database, filter: DeadLetterFilter): Promise<number> {
  const { numUpdatedRows } = await db
    .updateTable('unapplied_event')
    .set({ retry_at: sql`now()`, parked_at: sql`now()` })
    .where('id', 'in', deadLetters(db, filter).select('id').where('format', '<>', 'note'))
    .executeTakeFirstOrThrow()
  return Number(numUpdatedRows)
}

/** Oldest first, a batch at a time. */
export async function* readDeadLetters(db: Database, filter: DeadLetterFilter): AsyncGenerator<Entry[]> {
  for (let after = 0; ; ) {
    const page = deadLetters(db, filter)
      .select(['id', sql`length(payload)`.as('size')])
      .where('id', '>', after)
      .orderBy('id')
      .limit(PAGE)
    const { rows } = await sql<Entry & { row: number }>`
      select unapplied_event.id as row, ${ENTRY_COLUMNS} from unapplied_event where id = any(${fitting(page)}) order by 1
    `.execute(db)
    const last = rows.at(-1)
    if (!last) return
    yield rows
    after = last.row
  }
}

export async function countUnapplied(db: Database): Promise<{ deadLetters: number; parked: number }> {
  const count = (parked: boolean) =>
    db
      .selectFrom('unapplied_event')
      .select(sql<number>`count(*)`.as('count'))
      .where('retry_at', parked ? 'is not' : 'is', null)
  return db
    .selectNoFrom([sql<number>`${count(false)}`.as('deadLetters'), sql<number>`${count(true)}`.as('parked')])
    .executeTakeFirstOrThrow()
}

const OLDEST_PARKED = sql`(select min(parked_at) from unapplied_event where retry_at is not null)`
const NEWEST_PARKED = sql`(
  select parked_at, reason from unapplied_event where retry_at is not null order by parked_at desc limit ${RECENT_EVENTS}
)`

/** Zero if nothing is parked. */
export async function readOldestParkedSeconds(db: Database): Promise<number> {
  const { seconds } = await db
    .selectNoFrom(
      sql<number>`greatest(extract(epoch from now() - ${OLDEST_PARKED}), 0)::float8`.as('seconds'),
    )
    .executeTakeFirstOrThrow()
  return seconds
}

/**
 * The share of recent events that are parked, from 0 to 1. The change log stands for those that were applied.
 * The window is the last minute, and reaches back to the oldest parked entry, so that it does not empty when the
 * stream goes quiet. Only its newest events count, so that a long outage is measured by what is happening now.
 */
export async function readParkedShare(db: Database): Promise<number> {
  const { rows } = await sql<{ share: number }>`
    with event as (
      select parked_at as at, 1 as count, true as is_parked from ${NEWEST_PARKED} parked
      union all (
        select logged_at, count, false from change_log
        where ${OLDEST_PARKED} is not null and logged_at >= least(${OLDEST_PARKED}, now() - interval '1 minute')
        order by logged_at desc limit ${RECENT_EVENTS}
      )
    ), numbered as (
      select count, is_parked, sum(count) over (order by at desc rows unbounded preceding) - count as newer from event
    )
    select count(*) filter (where is_parked) / least(sum(count), ${RECENT_EVENTS})::float8 as share
    from numbered where newer < ${RECENT_EVENTS} having count(*) > 0
  `.execute(db)
  return rows[0]?.share ?? 0
}

/** The commonest reason among the newest parked entries, or null if nothing is parked. */
export async function readParkedReason(db: Database): Promise<string | null> {
  const { rows } = await sql<{ reason: string | null }>`
    select mode() within group (order by reason) as reason from ${NEWEST_PARKED} parked
  `.execute(db)
  return rows[0]?.reason ?? null
}
