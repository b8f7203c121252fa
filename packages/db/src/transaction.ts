import { setImmediate } from 'node:timers/promises'
import { type RawBuilder, sql } from 'kysely'
import { Connection, type Sent } from './connection.ts'
import type { Database } from './database.ts'
import { routine } from './prepared.ts'

/**
 * A transaction whose statements all look up known keys, and so are planned as index lookups. If `db` is already a
 * transaction, the work joins it.
 */
export function keyedTransaction<T>(
  db: Database,
  work: (tx: Database) => Promise<T>,
  { isolation, keepsPlans }: { isolation?: 'repeatable read'; keepsPlans?: boolean } = {},
): Promise<T> {
  if (db.isTransaction) return work(db)
  const transaction = db.transaction()
  return (isolation ? transaction.setIsolationLevel(isolation) : transaction).execute(async (tx) => {
    // Statistics lag far behind a table that is filling, and make a scan look cheap. The timeout keeps a frozen process
    // from holding its locks for ever.
    const settings = sql`select
      set_config('enable_seqscan', 'off', true), set_config('enable_hashjoin', 'off', true),
      set_config('enable_mergejoin', 'off', true), set_config('enable_bitmapscan', 'off', true),
      set_config('jit', 'off', true), set_config('idle_in_transaction_session_timeout', '20s', true)
        ${sql.raw(keepsPlans ? `, set_config('plan_cache_mode', 'force_generic_plan', true)` : '')}
    `
    const { done } = await sendAhead(tx, routine(settings))
    return work(tx).finally(() => done)
  })
}

export type Statement = RawBuilder<unknown>

/**
 * Runs statements in order, in one round trip, and throws the first failure. Given a generator, it builds the
 * later ones while Postgres runs the earlier.
 */
export async function executeAll(db: Database, statements: Iterable<Statement>): Promise<void> {
  if (!db.isTransaction) return db.transaction().execute((tx) => executeAll(tx, statements))
  const sent: Promise<unknown>[] = []
  try {
    for (const statement of statements) {
      sent.push((await sendAhead(db, statement)).done)
      await setImmediate()
    }
  } finally {
    for (const done of sent) await done
  }
}

/** Sends a statement of a transaction without waiting for its answer. Await `done` before the transaction commits. */
function sendAhead(tx: Database, statement: Statement): Promise<Sent> {
  const query = statement.compile(tx)
  return tx.getExecutor().provideConnection(async (connection): Promise<Sent> => {
    if (connection instanceof Connection) return connection.send(query)
    // A backup's session has Kysely's own driver, which runs one statement at a time.
    return { done: Promise.resolve(await connection.executeQuery(query)) }
  })
}
