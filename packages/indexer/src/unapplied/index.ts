// The table `unapplied_event`, without the rest of the indexer. A row with a `retry_at` is parked, and any other is dead.
export {
  type DeadLetterFilter,
  deleteDeadLetters,
  listDeadLetters,
  parkDeadLetters,
  readDeadLetters,
} from './dead-letters.ts'
export { countUnapplied, readOldestParkedSeconds, readParkedReason, readParkedShare } from './figures.ts'
export { deadLetterNote, fileEntries } from './filing.ts'
export { claimParked } from './parked.ts'
export { DeadLetterPruning } from './pruning.ts'
