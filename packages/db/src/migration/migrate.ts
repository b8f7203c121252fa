// Brings a database up to this version. Migrations apply in order, and one's steps are finished before the next begins.
// So only the steps of the last migration are left to run in the background.
import { backoffMs, createLog, OperatorError, pause } from '@skyweir/runtime'
import { sql } from 'kysely'
import type { Database } from '../database.ts'
import { isLockConflict } from '../errors.ts'
import { lock } from '../locks.ts'
import { findObstacles, type Obstacle } from '../privileges.ts'
import { assertSupported } from '../server.ts'
import { type Migrations, pendingMigrations, readMigrations } from './files.ts'
import { addSteps, hasPendingSteps } from './progress.ts'
import { finishSteps, finishStepsInPlace, type StepOptions } from './steps.ts'
import { watchLocks } from './table-locks.ts'

/**
 * Applies the quick parts that are missing, and returns the names. Those with no step between them share a transaction.
 * Many processes may call it at once, while others use the database.
 */
export async function migrate(db: Database, given: Partial<StepOptions> = {}): Promise<string[]> {
  const { log = createLog('silent'), signal = new AbortController().signal } = given
  const migrations = given.migrations ?? (await readMigrations())
  const applied: string[] = []
  for (let conflicts = 0; ; ) {
    let watch: { blockers: string[] } | undefined
    try {
      const { names, isComplete } = await db.transaction().execute(async (tx) => {
        const pending = await begin(tx, migrations)
        // Nothing can be using a new database, and its tables are empty.
        if (pending.size === migrations.size)
          return { names: await applyWhole(tx, pending, migrations), isComplete: true }
        if (pending.size === 0) return { names: [], isComplete: true }
        using locks = await watchLocks(db, tx)
        watch = locks
        const names = await applyUntilSteps(tx, pending)
        return { names, isComplete: names.length === pending.size }
      })
      applied.push(...names)
      if (isComplete) return applied
      log.info("finishing an earlier migration's steps, which the next one needs")
      await finishSteps(db, { log, signal, migrations })
    } catch (error) {
      if (!signal.aborted && !isLockConflict(error)) throw error
      if (!signal.aborted)
        log.warn(
          { waitingFor: watch?.blockers },
          'the migration could not lock its tables, and will try again',
        )
      await pause(backoffMs(conflicts++, 1000, 20_000), signal)
      if (signal.aborted) throw new OperatorError('Interrupted. The next start goes on with the migration.')
    }
  }
}

/**
 * For a database that nothing else is using: applies what is missing, steps and all, in the caller's transaction. Given
 * names, it leaves the others for later.
 */
export async function applyMigrations(tx: Database, only?: string[]): Promise<string[]> {
  const migrations = await readMigrations()
  const pending = [...(await begin(tx, migrations))].filter(([name]) => only?.includes(name) ?? true)
  return applyWhole(tx, new Map(pending), migrations)
}

/** Takes the lock that keeps other processes from migrating, and returns what is missing. */
async function begin(tx: Database, migrations: Migrations): Promise<Migrations> {
  await assertSupported(tx)
  await lock('migrations').execute(tx)
  const { privileges, trigrams } = await findObstacles(tx)
  refuse([privileges, trigrams].filter((obstacle) => !obstacle?.isOnlyForMigrations))
  await sql`create table if not exists skyweir_migration (
      name text primary key, sha256 text not null, applied_at timestamptz not null default now()
    )`.execute(tx)
  const pending = await pendingMigrations(tx, migrations)
  if (pending.size > 0) refuse([privileges])
  return pending
}

async function applyWhole(tx: Database, pending: Migrations, known: Migrations): Promise<string[]> {
  await finishStepsInPlace(tx, known)
  for (const entry of pending) {
    await applyUntilSteps(tx, new Map([entry]))
    await finishStepsInPlace(tx, known)
  }
  return [...pending.keys()]
}

/** Applies quick parts until a step stands in the way. */
async function applyUntilSteps(tx: Database, pending: Migrations): Promise<string[]> {
  const names: string[] = []
  for (const [name, { sha256, quickPart, steps }] of pending) {
    if (await hasPendingSteps(tx)) break
    await sql.raw(quickPart).execute(tx)
    await sql`insert into skyweir_migration (name, sha256) values (${name}, ${sha256})`.execute(tx)
    await addSteps(
      tx,
      steps.map((step) => step.name),
    )
    names.push(name)
  }
  return names
}

function refuse(obstacles: (Obstacle | undefined)[]): void {
  const lines = obstacles.flatMap((one) => (one ? `Cannot use Postgres: ${one.problem}. ${one.remedy}` : []))
  if (lines.length > 0) throw new OperatorError(lines.join('\n'))
}
