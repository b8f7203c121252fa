import { sql } from 'kysely'
import type { Database } from './database.ts'
import { openedGeneration } from './generation.ts'
import { routine } from './prepared.ts'
import type { Statement } from './transaction.ts'

/** Advisory locks share one space with other users of the database, so these start with "skyw". */
const LOCK_SPACE = 0x736b7977

/** A second space, in which a lock's key is the id of a row in `consumer`. */
export const CONSUMER_LOCKS = LOCK_SPACE + 1

const LOCKS = {
  migrations: 1,
  handles: 2,
  changeLog: 3,
  lexicons: 4,
  fieldIndexes: 5,
  labels: 6,
  audit: 7,
  migrationSteps: 8,
}

/** Held until the transaction ends. */
export function lock(name: keyof typeof LOCKS): Statement {
  return routine(sql`select pg_advisory_xact_lock(${LOCK_SPACE}, ${LOCKS[name]})`)
}

/**
 * As `lock`, for a transaction that is about to draw ids that readers use as cursors. It also opens the generation, so
 * that those ids keep rising even across a restore.
 */
export function lockNumbering(name: 'changeLog' | 'labels'): Statement {
  return routine(sql`select ${openedGeneration()}, pg_advisory_xact_lock(${LOCK_SPACE}, ${LOCKS[name]})`)
}

export function sharedLock(name: keyof typeof LOCKS): Statement {
  return sql`select pg_advisory_xact_lock_shared(${LOCK_SPACE}, ${LOCKS[name]})`
}

/** A lock that a connection holds until it releases it or closes. A number is the id of a row in `consumer`. */
export function sessionLock(name: keyof typeof LOCKS | number) {
  const key = typeof name === 'number' ? sql`${CONSUMER_LOCKS}, ${name}` : sql`${LOCK_SPACE}, ${LOCKS[name]}`
  return {
    take: async (db: Database) =>
      (await sql<{ ok: boolean }>`select pg_try_advisory_lock(${key}) as ok`.execute(db)).rows[0]?.ok,
    release: (db: Database) => sql`select pg_advisory_unlock(${key})`.execute(db),
  }
}
