export * from './accounts.ts'
export * from './change-log.ts'
export * from './collection.ts'
export * from './coverage.ts'
export {
  CONSUMER_LOCKS,
  checkDisk,
  type Database,
  type DatabaseOptions,
  executeAll,
  isDataError,
  isDiskFull,
  isOutage,
  isPooled,
  isTimeout,
  keyedTransaction,
  lock,
  lockNumbering,
  onServerChange,
  openDatabase,
  openRequestPools,
  ping,
  type RequestPools,
  type Statement,
  sessionLock,
  storableText,
} from './database.ts'
export { DeadLetterPruning } from './dead-letter-pruning.ts'
export * from './events.ts'
export * from './exclusions.ts'
export * from './filter.ts'
export { endGeneration, openGeneration } from './generation.ts'
export { type Interner, internDids } from './interner.ts'
export * from './lexicons.ts'
export * from './migrate.ts'
export * from './oldest-first.ts'
export { SharedSessions } from './pooler.ts'
export * from './privileges.ts'
export * from './records.ts'
export * from './repairs.ts'
export * from './resyncs.ts'
export * from './set-aside.ts'
export * from './sources.ts'
export * from './sweeps.ts'
export * from './tables.ts'
export * from './takedowns.ts'
export * from './terms.ts'
export * from './tracking.ts'
export * from './unnest.ts'
export * from './wants.ts'
export * from './write/amendments.ts'
export { gapShownBy, hasReportedGap } from './write/gaps.ts'
export { hasRecounts } from './write/recount.ts'
export type { Progress } from './write/reindex.ts'
export { PRIVATE_TABLES } from './write/replacement.ts'
export { findAgeing, maxAgeMs } from './write/retention.ts'
export { rankOfCid } from './write/row.ts'
export { readCounts, Tally } from './write/tally.ts'
export * from './write/writer.ts'
