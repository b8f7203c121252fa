import type { Action, Position, RecordPath, RecordValue } from '@skyweir/protocol'
import type { ChainLink } from './write/chain.ts'

export interface RecordWrite extends RecordPath {
  action: Action
  /** Null for a delete. */
  content: {
    cid: string
    value: RecordValue
    /** False where an unverified source gave a CID that is not the value's hash. The CID is stored as given. */
    cidIsHash: boolean
  } | null
}

interface RepoEventBase {
  did: string
  position: Position
}

export interface CommitEvent extends RepoEventBase {
  kind: 'commit'
  rev: string
  /** Null from a source that does not say how commits follow each other. */
  link: ChainLink | null
  writes: RecordWrite[]
  /** When the event reached the stream, in epoch milliseconds. A PDS can choose `position.time`, but not this. */
  arrivedAt?: number
  /** Set where a source announces records that were written earlier, as Tap does when it backfills. */
  isPast?: boolean
  /** Set where a source sends again what it may have announced before, as Jetstream does after a #sync. */
  isResent?: boolean
  /** Set where the commit is signed, but some or all of what it did could not be read from it. */
  isIncomplete?: boolean
  /** Set where the records were asked for, rather than announced by a source. */
  fetched?: Fetched
}

export interface Fetched {
  /**
   * How many references lie between these records and one that a source announced: 1 for a post that was fetched
   * because it was liked. 0 means a page of a whole repo.
   */
  depth: number
}

export interface AccountEvent extends RepoEventBase {
  kind: 'account'
  active: boolean
  status: string | null
}

/** What the write path takes, from any source. An identity event only makes its account known. */
export type RepoEvent = CommitEvent | AccountEvent | (RepoEventBase & { kind: 'identity' })
