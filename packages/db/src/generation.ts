// A generation is one run of one Postgres server with this database. A restart, failover or restore starts a new
// generation, which may lack the last commits of the one before.
import { type RawBuilder, sql } from 'kysely'
import type { Database } from './database.ts'
import { SERVER_RUN } from './server-change.ts'

/** Includes the file of a table, because a restore into the same running database changes only that. */
const THIS_SERVER = sql.raw(`concat(${SERVER_RUN}, ' ', pg_relation_filenode('source'))`)

/** SQL for the generation's id. After a change of server it is null until `openGeneration` has run. */
export const GENERATION = sql<string | null>`(select id from generation where server = ${THIS_SERVER})`

/**
 * SQL that gives the generation's id, and begins a new generation if the server has changed. It must run before drawing
 * any id that readers use as a cursor, such as the change log's.
 */
export function openedGeneration(): RawBuilder<string> {
  return sql`open_generation(${THIS_SERVER}, ${new Date().toISOString()})`
}

export async function openGeneration(db: Database): Promise<string> {
  const { rows } = await sql<{ id: string }>`select ${openedGeneration()} as id`.execute(db)
  return rows[0]?.id ?? ''
}

/** Forces a new generation, for when commits are known to be lost although the server is the same. */
export async function endGeneration(db: Database): Promise<void> {
  await sql`update generation set server = ''`.execute(db)
}
