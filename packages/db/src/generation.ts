// A generation is one run of one Postgres server with this database. Its successor may lack some of its commits.
import { type RawBuilder, sql } from 'kysely'
import type { Database } from './database.ts'
import { SERVER_RUN } from './server-change.ts'

/** A restore into the same database gives its tables new files. */
const THIS_SERVER = sql.raw(`concat(${SERVER_RUN}, ' ', pg_relation_filenode('source'))`)

/** SQL for the generation's id. It is null from when the server has changed until the next one is opened. */
export const GENERATION = sql<string | null>`(select id from generation where server = ${THIS_SERVER})`

/** SQL for the generation's id, which begins a new one if need be. It must come before any id that readers use as a cursor is drawn. */
export function openedGeneration(): RawBuilder<string> {
  return sql`open_generation(${THIS_SERVER}, ${new Date().toISOString()})`
}

export async function openGeneration(db: Database): Promise<string> {
  const { rows } = await sql<{ id: string }>`select ${openedGeneration()} as id`.execute(db)
  return rows[0]?.id ?? ''
}

/** For when commits are known to be lost although the server is the same. */
export async function endGeneration(db: Database): Promise<void> {
  await sql`update generation set server = ''`.execute(db)
}
