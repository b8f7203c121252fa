import { isValidHandle } from '@atproto/syntax'
import {
  type Action,
  type Label,
  type Position,
  parseRecordPath,
  type RecordPath,
  Refusal,
  type SignedBytes,
} from '@skyweir/protocol'
import { INVALID_HANDLE, type RecordWrite, type RepoEvent } from '@skyweir/store'
import type { KeyWait, Queued } from '../key-waits.ts'
import type { Entry } from '../unapplied/unapplied.ts'

/** An entry on its way through a batch. */
export interface DecodedEntry {
  entry: Queued
  /** When it was first in a batch. */
  seenAt: number
  /** For metrics: `#commit`, `#sync`, `#identity`, `#account`, `#labels` or `#unknown`. */
  type: string
  did: string | null
  /** The upstream's number for it, where it gave one. */
  seq?: number
  /** What it says that it does, before any of that is checked. */
  ops: readonly { action: Action; path: string }[]
  /** The record of one of `ops`, unverified. Undefined where there is none, or it cannot be read. */
  peek?: (index: number) => unknown
  /** The costly part of opening it, which sets `event`. It is not run for an entry that is filtered. */
  readEvent?: () => RepoEvent
  /** Set where it says that the DID document may have changed, with the handle that it names. */
  announces?: { handle: string | null }
  /** Set where it says that the repo has been replaced, and brings no proof of with what. */
  replacesRepo?: boolean
  /** Set where its account has nothing that is wanted, so that only its status is kept. */
  isBystander?: boolean
  isFiltered?: boolean
  filteredRecords?: RecordPath[]
  /** Missing where the entry is of a type to skip, is filtered, or could not be read. */
  event?: RepoEvent
  /** The signature that is yet to be checked. */
  seal?: SignedBytes
  /** A labeler's frame has these in place of an event, and a count of those whose value is not wanted. */
  labels?: Label[] | undefined
  filteredLabels?: number
  /** Records of a good commit that could not be read, or labels that were refused. The others are applied. */
  badRecords?: { path: string; refusal: Refusal }[]
  /** Those of `badRecords` that the entry names and does not bring, and that the account's PDS may have whole. */
  lacking?: RecordPath[]
  /** Why a commit that has a signature cannot be applied in full. It is a dead letter, and its `event` marks the gap. */
  refusal?: Refusal
  /** Set where one of `badRecords` may pass later, so that the entry is parked for it. */
  retryInMs?: number
  /** Leaves the entry out of this batch. It is given again when these have ended. */
  waits?: KeyWait[]
  /** Keeps the whole entry from being applied: for now if it has a `retryInMs`, and otherwise for good. */
  hold?: { reason: string; detail: string; retryInMs: number | null }
}

export function refuse(
  opened: DecodedEntry,
  { reason, message }: Refusal,
  retryInMs: number | null = null,
): void {
  opened.hold = { reason, detail: message, retryInMs }
}

/** `handle.invalid` is a PDS's way to name none. */
export function announcing(handle: unknown): DecodedEntry['announces'] {
  const isNamed = typeof handle === 'string' && isValidHandle(handle) && handle !== INVALID_HANDLE
  return { handle: isNamed ? handle.toLowerCase() : null }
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

/**
 * Reads each op by itself, so that a bad record costs its commit no more than that record. `hasBlock` says whether the
 * entry has the very bytes that the repo has, so that to fetch them would not help.
 */
export function readWrites<Op extends { path: string; action: Action }>(
  opened: DecodedEntry,
  ops: readonly Op[],
  readContent: (op: Op) => RecordWrite['content'],
  hasBlock: (op: Op) => boolean = () => false,
): RecordWrite[] {
  const writes: RecordWrite[] = []
  for (const op of ops) {
    try {
      const { collection, rkey } = requirePath(op.path)
      writes.push({ collection, rkey, action: op.action, content: readContent(op) })
    } catch (error) {
      opened.badRecords ??= []
      opened.badRecords.push({ path: op.path, refusal: Refusal.from(error, 'bad-record', 'record') })
      const path = parseRecordPath(op.path)
      if (path && !hasBlock(op)) opened.lacking = [...(opened.lacking ?? []), path]
      // The version that it replaced is no longer in the repo.
      else if (path && op.action === 'update') writes.push({ ...path, action: 'delete', content: null })
    }
  }
  return writes
}

function requirePath(path: string): RecordPath {
  const parts = parseRecordPath(path)
  if (!parts) throw new Refusal('bad-record', 'the path is not an NSID and a record key')
  return parts
}
