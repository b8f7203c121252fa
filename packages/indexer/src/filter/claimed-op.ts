import type { Action, RecordUri } from '@skyweir/protocol'
import type { BatchEntry } from '../batch-entry.ts'

/** One op of an untracked account's commit, before any of it is verified. */
export interface ClaimedOp extends RecordUri {
  decoded: BatchEntry
  /** The op's place among the entry's ops, for `decoded.peek`. */
  index: number
  action: Action
  path: string
  /** Whether its author is an account in the index. */
  isKnown: boolean
}
