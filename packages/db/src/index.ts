// Talks to Postgres: pools, migrations, prepared and pipelined statements, locks, interning and table types.
//
// - Each connection keeps one Postgres session. A pooler that shares sessions is refused.
// - A prepared statement is named after its text, so a name means the same statement in every process.
// - A DID's id never changes, nor does a built-in collection's. Caches of ids are dropped when the server changes.
// - A migration never scans a large table while it blocks writes. Slow work is a step, which runs beside ingest.
// - An error counts as bad data only by its type or its SQLSTATE, so a bug in our code never does.
export {
  builtInId,
  COLLECTION,
  FIRST_INTERNED_ID,
  idsOf,
  MOVING,
  NSID,
  nsidOf,
} from './collection-ids.ts'
export {
  checkDisk,
  type Database,
  type DatabaseOptions,
  isPooled,
  onServerChange,
  openDatabase,
  openRequestPools,
  ping,
  type RequestPools,
} from './database.ts'
export { isDataError, isDiskFull, isOutage, isRowError, isTimeout, UnstorableValue } from './errors.ts'
export { endGeneration, GENERATION, openGeneration } from './generation.ts'
export { collectionId, type Ids, Interner, internDids, lastActorId } from './interner.ts'
export { CONSUMER_LOCKS, lock, lockNumbering, sessionLock, sharedLock } from './locks.ts'
export { pendingMigrations, readMigrations } from './migration/files.ts'
export { applyMigrations, migrate } from './migration/migrate.ts'
export { isStepPending, type PendingStep, readPendingSteps, stepIsPending } from './migration/progress.ts'
export { finishSteps, keepMigrating } from './migration/steps.ts'
export { SharedSessions } from './pooler.ts'
export { routine } from './prepared.ts'
export { findObstacles, type Obstacle } from './privileges.ts'
export { OLDEST_POSTGRES, readServer } from './server.ts'
export type { Anomaly, Tables } from './tables.ts'
export { storableText } from './text.ts'
export { executeAll, keyedTransaction, type Statement } from './transaction.ts'
export { type Columns, insertInto, unnest } from './unnest.ts'
