export { COLLECTION } from './collection-ids.ts'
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
export { isDataError, isDiskFull, isOutage, isTimeout } from './errors.ts'
export { endGeneration, GENERATION, openGeneration } from './generation.ts'
export { collectionId, type Ids, Interner, internDids } from './interner.ts'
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
