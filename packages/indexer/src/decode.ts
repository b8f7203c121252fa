// Runs the two steps of an entry's decoder. Neither throws: whatever an entry does to a parser, only it is refused.
import { Refusal } from '@skyweir/protocol'
import { arrivalOf, formatNamed } from '@skyweir/source'
import type { CommitEvent } from '@skyweir/store'
import { type BatchEntry, refuse } from './batch-entry.ts'
import type { QueuedEntry } from './key-waits.ts'

/** Reads whose the entry is, and what it claims. */
export function decodeEntry(entry: QueuedEntry, verify: boolean): BatchEntry {
  const decoded: BatchEntry = {
    entry,
    format: formatNamed(entry.format),
    seenAt: entry.seenAt ?? Date.now(),
    type: '#unknown',
    did: null,
    ops: [],
    readEvent: undefined,
    event: undefined,
  }
  try {
    decoded.format.decode(decoded, verify)
  } catch (error) {
    const event = salvageOrRefuse(decoded, error)
    if (event) decoded.readEvent = () => event
  }
  return decoded
}

/** Reads the rest of the entry, and checks all that needs no key. A second call does nothing. */
export function readEvent(decoded: BatchEntry): void {
  if (!decoded.readEvent) return
  let isRefused = false
  try {
    if (!decoded.isFiltered && !decoded.waits) decoded.event = decoded.readEvent()
  } catch (error) {
    decoded.event = salvageOrRefuse(decoded, error)
    // Nothing of the entry is applied, so its ops are left for `Outcomes` to count as refused.
    isRefused = true
  }
  // These two hold the decoded frame, which can now be freed.
  decoded.readEvent = undefined
  decoded.peek = undefined
  if (decoded.event && !isRefused) decoded.ops = []
  if (decoded.event?.kind === 'commit') decoded.event.arrivedAt = arrivalOf(decoded.entry)
}

/** Either way the entry becomes a dead letter. An event is returned where it also marks a gap in its repo. */
function salvageOrRefuse(decoded: BatchEntry, error: unknown): CommitEvent | undefined {
  const refusal = Refusal.from(error, 'malformed', 'entry')
  const event = decoded.format.salvage?.(decoded, refusal)
  if (!event) refuse(decoded, refusal)
  return event
}
