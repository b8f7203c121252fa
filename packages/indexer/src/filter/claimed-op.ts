import type { Action, RecordUri } from '@skyweir/protocol'
import type { DecodedEntry } from '../entry/opened.ts'

/** One op of an untracked account's commit, before any of it is verified. */
export interface ClaimedOp extends RecordUri {
  opened: DecodedEntry
  /** Its place among the entry's ops, for `opened.peek`. */
  index: number
  action: Action
  path: string
  /** Whether its author is an account in the index. */
  isKnown: boolean
}
