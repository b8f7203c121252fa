// What a worker knows of an entry while it is in a batch. Each step of `Indexer` adds to it.
import type { Label, RecordPath, Refusal } from '@skyweir/protocol'
import { type DecodedEntry, type Format, noteBadRecord } from '@skyweir/source'
import type { RepoEvent } from '@skyweir/store'
import type { KeyWait, QueuedEntry } from './key-waits.ts'

export interface BatchEntry extends DecodedEntry {
  entry: QueuedEntry
  format: Format
  /** When the entry was first in a batch. */
  seenAt: number
  /** What `readEvent` returned. Missing where the entry is of a type to skip, is filtered, or could not be read. */
  event?: RepoEvent
  /** Set for the `#account` event of an account that has written nothing wanted. Only the status is kept. */
  isBystander?: boolean
  isFiltered?: boolean
  filteredRecords?: RecordPath[]
  /** How many labels were dropped because `CAPTURE_LABELS` does not list their value. */
  filteredLabels?: number
  /** Set where a refused label may pass later. The good labels are applied, and the entry is parked for that one. */
  retryInMs?: number
  /** Leaves the entry out of this batch. It joins a later one when these lookups have ended. */
  waits?: KeyWait[]
  /** Keeps the whole entry from being applied. With a `retryInMs` it is parked, and without it is a dead letter. */
  hold?: { reason: string; detail: string; retryInMs: number | null }
}

export function refuse(
  decoded: BatchEntry,
  { reason, message }: Refusal,
  retryInMs: number | null = null,
): void {
  decoded.hold = { reason, detail: message, retryInMs }
}

/** Refuses one label, and leaves the entry's others to be applied. */
export function refuseLabel(
  decoded: BatchEntry,
  label: Label,
  refusal: Refusal,
  retryInMs: number | null,
): void {
  if (retryInMs !== null) decoded.retryInMs = retryInMs
  decoded.labels = decoded.labels?.filter((other) => other !== label)
  noteBadRecord(decoded, `${label.val} on ${label.uri}`, refusal)
}
