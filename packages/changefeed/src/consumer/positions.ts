// A consumer's rows in Postgres, one for each part, and the advisory locks by which its processes share them.
// The locks belong to a session, so every call must use the same connection.
import { isDeepStrictEqual } from 'node:util'
import { CONSUMER_LOCKS, type Database, sessionLock } from '@skyweir/db'
import { sql } from 'kysely'
import type { SnapshotCursor } from './snapshot.ts'

/** Accounts are split into this many parts, by actor id. So at most this many processes share a consumer's work. */
export const PARTS = 8

export interface Position {
  /** Every change is acknowledged up to the end of this row of the log, and `offset` more of the next. */
  logId: number
  offset: number
  /** Null once every stored record has been acknowledged. */
  snapshot: SnapshotCursor | null
}

/** Joins a consumer, and returns the id of each part's row. A new consumer starts at the log's head, with a snapshot to come. */
export async function enrol(
  db: Database,
  name: string,
  collections: string[],
  head: number,
): Promise<number[]> {
  await sql`select pg_advisory_unlock_all()`.execute(db)
  await sql`
    insert into consumer (name, part, collections, log_id, snapshot)
    select ${name}, part, ${collections}, ${head}, '{"nsid": ""}' from generate_series(0, ${PARTS - 1}) part
    where not exists (select from consumer where name = ${name}) on conflict do nothing
  `.execute(db)
  const { rows } = await sql<{
    id: number
    collections: string[]
  }>`select id, collections from consumer where name = ${name} order by part`.execute(db)
  const earlier = rows[0]?.collections ?? []
  if (!isDeepStrictEqual(earlier, collections)) {
    throw new Error(
      `The consumer "${name}" was started with the collections ${earlier.join(', ')}. Use another name, or call startOver().`,
    )
  }
  // Every process of the consumer holds this shared lock, so that `fairShare` can count them in pg_locks.
  await sql`select pg_advisory_lock_shared(${CONSUMER_LOCKS}, ${-(rows[0]?.id ?? 0)})`.execute(db)
  return rows.map(({ id }) => id)
}

/** The parts that this process should have. Undefined if it is not enrolled, as after a lost connection. */
export async function fairShare(db: Database, ids: number[]): Promise<number[] | undefined> {
  const { rows } = await sql<{ isMe: boolean }>`
    select pid = pg_backend_pid() as "isMe" from pg_locks
    where locktype = 'advisory' and classid = ${CONSUMER_LOCKS} and objid = (${-(ids[0] ?? 0)}::integer)::oid and granted
      and database = (select oid from pg_database where datname = current_database())
    order by pid
  `.execute(db)
  const rank = rows.findIndex(({ isMe }) => isMe)
  return rank < 0 ? undefined : ids.map((_, part) => part).filter((part) => part % rows.length === rank)
}

/** Takes a part's lock and returns its position. Undefined while another process has the part. */
export async function claim(db: Database, id: number): Promise<Position | undefined> {
  if (!(await sessionLock(id).take(db))) return undefined
  const { rows } =
    await sql<Position>`select log_id as "logId", log_offset as offset, snapshot from consumer where id = ${id}`.execute(
      db,
    )
  return rows[0]
}

export async function save(db: Database, id: number, { logId, offset, snapshot }: Position): Promise<void> {
  await sql`
    update consumer set log_id = ${logId}, log_offset = ${offset}, snapshot = ${snapshot && JSON.stringify(snapshot)}, served_at = now()
    where id = ${id}
  `.execute(db)
}

export async function forget(db: Database, name: string): Promise<void> {
  await db.transaction().execute(async (tx) => {
    const { rows } = await sql<{ isFree: boolean }>`
      select pg_try_advisory_xact_lock(${CONSUMER_LOCKS}, -id) as "isFree" from consumer where name = ${name} and part = 0
    `.execute(tx)
    if (rows[0]?.isFree === false)
      throw new Error(`The consumer "${name}" is running. Stop all its processes first.`)
    await sql`delete from consumer where name = ${name}`.execute(tx)
  })
}
