// The table `change_log`: one row for each transaction that changed something, in commit order.
import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import { type Database, lockNumbering, routine, type Statement, UnstorableValue } from '@skyweir/db'
import type { Action, RecordValue } from '@skyweir/protocol'
import { sql } from 'kysely'

export type Change = { did: string; time: number } & (
  | {
      kind: 'commit'
      rev: string
      operation: Action
      collection: string
      rkey: string
      cid?: string
      record?: RecordValue
      /** How the record broke its lexicon. */
      invalid?: string
      /**
       * For a fetched record, its `Fetched.depth`. It is also 0 where a sync or an account's deletion removed the
       * record.
       */
      depth?: number
      /** Set where a source sent the commit again, so that readers may have seen this change before. */
      isResent?: true
    }
  | { kind: 'account'; active: boolean; status: string | null }
  | { kind: 'identity'; handle: string | null }
)

const FASTEST = { params: { [constants.ZSTD_c_compressionLevel]: 1 } }
const PRUNE_PAGE = 1000
const TIME_US = sql`(extract(epoch from logged_at) * 1000000)::bigint`

/**
 * Takes a lock that is held until commit, so it should come as late in a transaction as it can. The lock makes ids
 * follow commit order: a missing id never turns up later.
 */
export function* appendChanges(changes: readonly Change[]): Generator<Statement> {
  if (changes.length === 0) return
  const packed = zstdCompressSync(toJson(changes), FASTEST)
  yield lockNumbering('changeLog')
  // Whatever the clock does, no two changes share a microsecond, and later ones have later times.
  const earliest = sql`(select logged_at + count * interval '1 microsecond' from change_log order by id desc limit 1)`
  yield routine(sql`
    insert into change_log (logged_at, count, changes) values (greatest(clock_timestamp(), ${earliest}), ${changes.length}, ${packed})`)
}

/** A batch of huge records can be longer than a string may be. Its caller then writes it in halves. */
function toJson(changes: readonly Change[]): string {
  try {
    return JSON.stringify(changes)
  } catch (error) {
    throw error instanceof RangeError ? new UnstorableValue('the changes are too large to log') : error
  }
}

export interface LogRow {
  id: number
  /** The time of the row's first change, in epoch microseconds. Each later change is one microsecond on. */
  timeUs: number
  /** The size of the changes as JSON, before compression. */
  bytes: number
  changes: Change[]
}

/** The rows after an id. It stops once they hold `limit` changes, or before the first row younger than `ageMs`. */
export async function readChanges(
  db: Database,
  afterId: number,
  limit: number,
  ageMs = 0,
): Promise<LogRow[]> {
  const { rows } = await sql<{ id: number; time_us: number; changes: Buffer }>`
    select id, ${TIME_US} as time_us, changes from (
      select id, logged_at, changes, sum(count) over earlier - count as before,
        bool_and(logged_at <= clock_timestamp() - ${ageMs} * interval '1 millisecond' or ${ageMs === 0}) over earlier as is_old
      from (select * from change_log where id > ${afterId} order by id limit ${Math.min(limit, 1000)}) next
      window earlier as (order by id)
    ) counted where before < ${limit} and is_old order by id
  `.execute(db)
  return rows.map(({ id, time_us, changes }) => {
    const json = zstdDecompressSync(changes)
    return { id, timeUs: time_us, bytes: json.length, changes: JSON.parse(json.toString()) }
  })
}

/** `prunedThroughId` is the id up to which rows have been removed, and `head` the last that was written. */
export async function readLogBounds(db: Database): Promise<{ prunedThroughId: number; head: number }> {
  const { rows } = await sql<{ prunedThroughId: number; head: number }>`
    select id as "prunedThroughId", greatest(id, (select max(id) from change_log)) as head from change_log_pruned
  `.execute(db)
  return rows[0] ?? { prunedThroughId: 0, head: 0 }
}

/**
 * Finds a time in the log. Reading after `afterId` misses no change from `timeUs` on, unless that time is at or before
 * `prunedThroughUs`, the time of the last change that was pruned.
 */
export async function findInLog(
  db: Database,
  timeUs: number,
): Promise<{ afterId: number; prunedThroughUs: number }> {
  const at = sql`timestamptz 'epoch' + ${timeUs}::bigint * interval '1 microsecond'`
  const { rows } = await sql<{ afterId: number; prunedThroughUs: number }>`
    select greatest(id, (select id - 1 from change_log where logged_at <= ${at} order by logged_at desc limit 1)) as "afterId",
      time_us as "prunedThroughUs"
    from change_log_pruned
  `.execute(db)
  return rows[0] ?? { afterId: 0, prunedThroughUs: 0 }
}

/** The time of the last change that was logged, or 0. */
export async function readLogEnd(db: Database): Promise<number> {
  const { rows } = await sql<{ end: number }>`
    select greatest(time_us, (select ${TIME_US} + count - 1 from change_log order by id desc limit 1)) as end from change_log_pruned
  `.execute(db)
  return rows[0]?.end ?? 0
}

/** Removes a page of the oldest rows. True if there may be more. */
export async function pruneChanges(db: Database, keepHours: number): Promise<boolean> {
  const { rows } = await sql<{ count: number }>`
    with removed as (
      delete from change_log where id = any(array(
        select id from change_log where logged_at < now() - make_interval(hours => ${keepHours})
        order by logged_at limit ${PRUNE_PAGE}
      )) returning id, ${TIME_US} + count - 1 as time_us
    )
    update change_log_pruned set id = greatest(id, (select max(id) from removed)), time_us = greatest(time_us, (select max(time_us) from removed))
    where exists (select from removed) returning (select count(*) from removed)
  `.execute(db)
  return rows[0]?.count === PRUNE_PAGE
}
