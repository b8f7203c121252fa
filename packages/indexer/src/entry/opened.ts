import {
  type Action,
  type Label,
  type Position,
  parseRecordPath,
  type RecordPath,
  Refusal,
  type Seal,
} from '@skyweir/protocol'
import type { Entry, RecordWrite, RepoEvent } from '@skyweir/store'

/** An entry on its way through a batch. */
export interface Opened {
  entry: Entry
  /** For metrics: `#commit`, `#sync`, `#identity`, `#account`, `#labels` or `#unknown`. */
  type: string
  did: string | null
  /** The upstream's number for it, where it gave one. */
  seq?: number
  /** What it says that it does, before any of that is checked. */
  ops: readonly { action: Action; path: string }[]
  /** The costly part of opening it, which sets `event`. It is not run for an entry that is filtered. */
  readEvent?: () => RepoEvent
  /** Set where it says, beside its event, that the DID document may have changed, or the whole repo. */
  outdates?: 'identity' | 'repo'
  isFiltered?: boolean
  filteredRecords?: RecordPath[]
  /** Missing where the entry is of a type to skip, is filtered, or could not be read. */
  event?: RepoEvent
  /** The signature that is yet to be checked. */
  seal?: Seal
  /** A labeler's frame has these in place of an event, and a count of those whose value is not wanted. */
  labels?: Label[] | undefined
  filteredLabels?: number
  /** Records of a good commit that could not be read, or labels that were refused. The others are applied. */
  badRecords?: { path: string; refusal: Refusal }[]
  /** Keeps the whole entry from being applied: for now if it has a `retryInMs`, and otherwise for good. */
  hold?: { reason: string; detail: string; retryInMs: number | null }
}

export function refuse(opened: Opened, { reason, message }: Refusal): void {
  opened.hold = { reason, detail: message, retryInMs: null }
}

/** Whether its source is of a kind that sends signatures. */
export function isSigned({ format }: Entry): boolean {
  return format === 'frame' || format === 'labels'
}

/** When the entry was appended, by Redis's clock. */
export function arrivalOf({ id }: Entry): number {
  return Number.parseInt(id, 10)
}

/** For an event that has no place in any numbering that can be relied on. */
export function arrivalPosition(entry: Entry): Position {
  return { epoch: null, seq: Number(entry.id.split('-')[1]), time: arrivalOf(entry) }
}

/** Reads each op by itself, so that a bad record costs its commit no more than that record. */
export function readWrites<Op extends { path: string; action: Action }>(
  opened: Opened,
  ops: readonly Op[],
  readContent: (op: Op) => RecordWrite['content'],
): RecordWrite[] {
  const writes: RecordWrite[] = []
  for (const op of ops) {
    try {
      const { collection, rkey } = requirePath(op.path)
      writes.push({ collection, rkey, action: op.action, content: readContent(op) })
    } catch (error) {
      opened.badRecords ??= []
      opened.badRecords.push({ path: op.path, refusal: Refusal.from(error, 'bad-record', 'record') })
    }
  }
  return writes
}

function requirePath(path: string): RecordPath {
  const parts = parseRecordPath(path)
  if (!parts) throw new Refusal('bad-record', 'the path is not an NSID and a record key')
  return parts
}
