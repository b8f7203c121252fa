export { DeadLetterPruning } from './pruning.ts'
export {
  claimParked,
  countUnapplied,
  type DeadLetterFilter,
  deadLetterNote,
  deleteDeadLetters,
  fileEntries,
  listDeadLetters,
  parkDeadLetters,
  readDeadLetters,
  readOldestParkedSeconds,
  readParkedReason,
  readParkedShare,
} from './unapplied.ts'
