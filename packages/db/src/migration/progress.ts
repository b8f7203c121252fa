// The table `migration_step` has a row for each step that is not finished, so any process can go on where another died.
import { type RawBuilder, sql } from 'kysely'
import type { Database } from '../database.ts'

export interface PendingStep {
  name: string
  /** How many pages are done, if it works in pages. */
  pages: number
  /** What Postgres says that it is doing, while it builds the step's index. */
  phase: string | null
  /** Why the last try failed. It is tried again. */
  error: string | null
}

/** In the order in which they run. */
export async function readPendingSteps(db: Database): Promise<PendingStep[]> {
  const { rows } = await sql<PendingStep>`
    select name, pages, error, (
      select phase from pg_stat_progress_create_index
      where datname = current_database() and index_relid = to_regclass(name) limit 1
    ) as phase
    from migration_step order by position
  `.execute(db)
  return rows
}

/** SQL for whether a step is unfinished, for a statement that must do without its result until then. */
export function stepIsPending(name: string): RawBuilder<boolean> {
  return sql`exists (select from migration_step where name = ${sql.lit(name)})`
}

export async function isStepPending(db: Database, name: string): Promise<boolean> {
  return (await sql`select where ${stepIsPending(name)}`.execute(db)).rows.length > 0
}

/** False for a database of the first release, which has no such table. */
export async function hasPendingSteps(db: Database): Promise<boolean> {
  const found = await sql`select where to_regclass('migration_step') is not null`.execute(db)
  return found.rows.length > 0 && (await sql`select from migration_step limit 1`.execute(db)).rows.length > 0
}

export async function addSteps(tx: Database, names: string[]): Promise<void> {
  if (names.length === 0) return
  await sql`
    insert into migration_step (name, position) select * from unnest(${names}::text[]) with ordinality
  `.execute(tx)
}

/** The step whose turn it is. */
export async function readNextStep(db: Database) {
  const { rows } = await sql<{ name: string; cursor: string | null }>`
    select name, cursor from migration_step order by position limit 1
  `.execute(db)
  return rows[0]
}

/** A null cursor ends the step. */
export async function saveProgress(db: Database, name: string, cursor: string | null): Promise<void> {
  await (cursor === null
    ? sql`delete from migration_step where name = ${name}`
    : sql`update migration_step set cursor = ${cursor}, pages = pages + 1, error = null where name = ${name}`
  ).execute(db)
}

export async function saveFailure(db: Database, name: string, error: string): Promise<void> {
  await sql`update migration_step set error = ${error} where name = ${name}`.execute(db)
}
