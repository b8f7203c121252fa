import { constants, zstdCompressSync, zstdDecompressSync } from 'node:zlib'
import type { Action, RecordValue } from '@skyweir/protocol'
import { sql } from 'kysely'
import { type Database, lock, type Statement } from './database.ts'

/** An account whose status is `deleted` has lost all its earlier records. They are not listed one by one. */
export type Change = { did: string; time: number } & (
  | {
      kind: 'commit'
      rev: string
      operation: Action
      collection: string
      rkey: string
      cid?: string
      record?: RecordValue
      /** Set where it was fetched: see `Fetched`. */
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

/** The rows after an id, until they hold `limit` changes, and up to the first that is not yet `ageMs` old. */
export async function readChanges(db: Database, afterId: number, limit: number, ageMs = 0) {
  const { rows } = await sql<{ id: number; changes: Buffer }>`
    select id, changes from (
      select id, changes, sum(count) over earlier - count as before,
        bool_and(logged_at <= clock_timestamp() - ${ageMs} * interval '1 millisecond') over earlier as is_old
      from (select * from change_log where id > ${afterId} order by id limit ${Math.min(limit, 1000)}) next
      window earlier as (order by id)
    ) counted where before < ${limit} and is_old order by id
  `.execute(db)
  return rows.map(({ id, changes }) => ({
    id,
    changes: JSON.parse(zstdDecompressSync(changes).toString()) as Change[],
  }))
}

/** Removes a page of the oldest rows. True if there may be more. */
export async function pruneChanges(db: Database, keepHours: number): Promise<boolean> {
  const { numAffectedRows } = await sql`
    delete from change_log where id = any(array(
      select id from change_log where logged_at < now() - make_interval(hours => ${keepHours})
      order by logged_at limit ${PRUNE_PAGE}
    ))
  `.execute(db)
  return Number(numAffectedRows) === PRUNE_PAGE
}
