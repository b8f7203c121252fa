import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import type { Action, RecordValue } from '@skyweir/protocol'
import { sql } from 'kysely'
import { type Database, lock, type Statement } from './database.ts'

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
      /** Set where it was fetched (see `Fetched`), and 0 where a sync or its account's deletion removed it. */
      depth?: number
    }
  | { kind: 'account'; active: boolean; status: string | null }
  | { kind: 'identity'; handle: string | null }
)

const FASTEST = { params: { [constants.ZSTD_c_compressionLevel]: 1 } }
const PRUNE_PAGE = 1000

/** Must come last in a transaction. Ids are drawn in commit order, so a hole never fills later. */
export function* appendChanges(changes: readonly Change[]): Generator<Statement> {
  if (changes.length === 0) return
  const packed = zstdCompressSync(JSON.stringify(changes), FASTEST)
  yield lock('changeLog')
  yield sql`insert into change_log (logged_at, count, changes) values (clock_timestamp(), ${changes.length}, ${packed})`
}

export interface LogRow {
  id: number
  loggedAt: number
  /** Unpacked. */
  bytes: number
  changes: Change[]
}

/** The rows after an id, until they hold `limit` changes, and up to the first that is not yet `ageMs` old. */
export async function readChanges(
  db: Database,
  afterId: number,
  limit: number,
  ageMs = 0,
): Promise<LogRow[]> {
  const { rows } = await sql<{ id: number; logged_at: Date; changes: Buffer }>`
    select id, logged_at, changes from (
      select id, logged_at, changes, sum(count) over earlier - count as before,
        bool_and(logged_at <= clock_timestamp() - ${ageMs} * interval '1 millisecond' or ${ageMs === 0}) over earlier as is_old
      from (select * from change_log where id > ${afterId} order by id limit ${Math.min(limit, 1000)}) next
      window earlier as (order by id)
    ) counted where before < ${limit} and is_old order by id
  `.execute(db)
  return rows.map(({ id, logged_at, changes }) => {
    const json = zstdDecompressSync(changes)
    return { id, loggedAt: logged_at.getTime(), bytes: json.length, changes: JSON.parse(json.toString()) }
  })
}

/** `floor` is the id up to which rows have been removed, and `head` the last that was written. */
export async function readLogBounds(db: Database): Promise<{ floor: number; head: number }> {
  const { rows } = await sql<{ floor: number; head: number }>`
    select id as floor, greatest(id, (select max(id) from change_log)) as head from change_log_floor
  `.execute(db)
  return rows[0] ?? { floor: 0, head: 0 }
}

/** Removes a page of the oldest rows. True if there may be more. */
export async function pruneChanges(db: Database, keepHours: number): Promise<boolean> {
  const { rows } = await sql<{ count: number }>`
    with removed as (
      delete from change_log where id = any(array(
        select id from change_log where logged_at < now() - make_interval(hours => ${keepHours})
        order by logged_at limit ${PRUNE_PAGE}
      )) returning id
    )
    update change_log_floor set id = greatest(id, (select max(id) from removed))
    where exists (select from removed) returning (select count(*) from removed)
  `.execute(db)
  return rows[0]?.count === PRUNE_PAGE
}
