export { DeadLetterPruning } from './pruning.ts'
export {
  claimParked,
  countSetAside,
  type DeadLetterFilter,
  deleteDeadLetters,
  fileEntries,
  listDeadLetters,
  parkDeadLetters,
  readDeadLetters,
  readOldestParkedSeconds,
  readParkedReason,
  readParkedShare,
  setAsideNote,
} from './unapplied.ts'
