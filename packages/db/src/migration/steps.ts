// Runs the slow steps of a migration beside ingest: in order, and in one process at a time.
import { describeError, type Log, OperatorError, pause, repeat } from '@skyweir/runtime'
import { CompiledQuery, sql } from 'kysely'
import type { Database } from '../database.ts'
import { isDiskFull, isLockConflict, isOutage } from '../errors.ts'
import { sessionLock } from '../locks.ts'
import { type Migrations, readMigrations, type Step } from './files.ts'
import { hasPendingSteps, readNextStep, saveFailure, saveProgress } from './progress.ts'

const TURN_POLL_MS = 500
const CANCEL_POLL_MS = 200
const IDLE_MS = 60_000
/** A step that fails may have worked for hours first, as when an index fills the disk. */
const AFTER_FAILURE_MS = 60_000
/** Below Postgres's `deadlock_timeout`, so that when a page and a batch want each other's rows, the page gives way. */
const PAGE_LOCK_TIMEOUT = '200ms'

export interface StepOptions {
  log: Log
  signal: AbortSignal
  /** By default those in `migrations/`. */
  migrations?: Migrations
}

class StepFailed extends OperatorError {}

/** What every worker does. It takes two of the pool's connections at most. */
export async function keepMigrating(db: Database, options: StepOptions): Promise<void> {
  const { log, signal } = options
  await repeat({ doing: 'migrating in the background', log, signal }, () =>
    finishSteps(db, options).then(
      () => IDLE_MS,
      (error) => {
        if (!(error instanceof StepFailed)) throw error
        log.error({ retryInMs: AFTER_FAILURE_MS }, error.message)
        return AFTER_FAILURE_MS
      },
    ),
  )
}

/** Returns once no step is left, whichever process ran them. Throws if one fails here, or the signal is aborted. */
export async function finishSteps(db: Database, options: StepOptions): Promise<void> {
  const { signal } = options
  const migrations = options.migrations ?? (await readMigrations())
  // It polls for its turn. A statement that waited for the lock would hold a snapshot, and the index that the lock's
  // holder is building would wait for that snapshot to end.
  const turn = sessionLock('migrationSteps')
  while (await hasPendingSteps(db)) {
    const hadTurn = await db.connection().execute(async (session) => {
      if (!(await turn.take(session))) return false
      try {
        await using _cancelling = await cancelOnAbort(db, session, signal)
        await sql`set statement_timeout = 0; set lock_timeout = 0`.execute(session)
        await runSteps(session, { ...options, migrations })
        return true
      } finally {
        await sql`reset statement_timeout; reset lock_timeout`.execute(session)
        await turn.release(session)
      }
    })
    if (!hadTurn) await pause(TURN_POLL_MS, signal)
    signal.throwIfAborted()
  }
}

/** For a database that nothing else is using, in the caller's transaction. */
export async function finishStepsInPlace(tx: Database, migrations: Migrations): Promise<void> {
  while (await hasPendingSteps(tx)) {
    const next = await readNext(tx, migrations)
    if (!next) return
    const { step, cursor } = next
    await advance(tx, { ...step, statement: step.statement.replace(/ concurrently\b/i, '') }, cursor)
  }
}

async function runSteps(
  session: Database,
  { log, signal, migrations }: Required<StepOptions>,
): Promise<void> {
  while (!signal.aborted) {
    const next = await readNext(session, migrations)
    if (!next) return
    const { step, cursor } = next
    const startedAt = performance.now()
    try {
      const isDone = await (step.kind === 'pages'
        ? runPage(session, step, cursor)
        : advance(session, step, null))
      if (isDone) log.info({ step: step.name }, 'finished a step of the migration')
    } catch (error) {
      signal.throwIfAborted()
      if (!isLockConflict(error)) {
        await saveFailure(session, step.name, describeError(error))
        if (isOutage(error) && !isDiskFull(error)) throw error
        throw new StepFailed(`The migration's step ${step.name} failed: ${describeError(error)}`)
      }
    }
    // Pages take half the time at most, and ingest has the rest.
    if (step.kind === 'pages') await pause(performance.now() - startedAt, signal)
  }
}

async function readNext(db: Database, migrations: Migrations) {
  const next = await readNextStep(db)
  if (!next) return undefined
  const step = migrations
    .values()
    .flatMap(({ steps }) => steps)
    .find(({ name }) => name === next.name)
  if (!step)
    throw new StepFailed(`The migration's step ${next.name} is from a newer Skyweir, which will run it.`)
  return { step, cursor: next.cursor }
}

/** A page and its cursor are committed together, so each page is done exactly once. */
function runPage(session: Database, step: Step, cursor: string | null): Promise<boolean> {
  return session.transaction().execute(async (tx) => {
    await sql`select set_config('lock_timeout', ${PAGE_LOCK_TIMEOUT}, true), set_config('jit', 'off', true),
      set_config('idle_in_transaction_session_timeout', '20s', true)`.execute(tx)
    return advance(tx, step, cursor)
  })
}

/** Does one page, or the whole of any other kind of step. True if that ends the step. */
async function advance(db: Database, step: Step, cursor: string | null): Promise<boolean> {
  const { name, statement, kind } = step
  let next: unknown
  if (kind === 'pages') {
    const { rows } = await db.executeQuery<object>(CompiledQuery.raw(statement, [cursor]))
    next = Object.values(rows[0] ?? {})[0]
  } else if (kind === 'index') await buildIndex(db, step)
  else await sql.raw(statement).execute(db)
  const saved =
    next === undefined || next === null ? null : typeof next === 'string' ? next : JSON.stringify(next)
  await saveProgress(db, name, saved)
  return saved === null
}

/** A build that was interrupted leaves an invalid index. One whose process died may still have been finished by Postgres. */
async function buildIndex(db: Database, { name, statement }: Step): Promise<void> {
  const { rows } = await sql<{ isValid: boolean }>`
    select indisvalid as "isValid" from pg_index where indexrelid = to_regclass(${name})
  `.execute(db)
  const [found] = rows
  if (found?.isValid) return
  if (found)
    await sql`drop index ${sql.raw(/ concurrently\b/i.exec(statement)?.[0] ?? '')} ${sql.id(name)}`.execute(
      db,
    )
  await sql.raw(statement).execute(db)
}

/** Lets a process stop in the middle of a build. */
async function cancelOnAbort(db: Database, session: Database, signal: AbortSignal): Promise<AsyncDisposable> {
  const { rows } = await sql<{ pid: number }>`select pg_backend_pid() as pid`.execute(session)
  let cancelled: Promise<unknown> | undefined
  const timer = setInterval(() => {
    if (signal.aborted) cancelled = sql`select pg_cancel_backend(${rows[0]?.pid})`.execute(db).catch(() => {})
  }, CANCEL_POLL_MS)
  return {
    async [Symbol.asyncDispose]() {
      clearInterval(timer)
      await cancelled
    },
  }
}
