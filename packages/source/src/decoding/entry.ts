import type { Position } from '@skyweir/protocol'

/** A stream entry, in the form in which it can also be kept in `unapplied_event` and tried again. */
export interface Entry {
  /** Its id in the stream: the time of the append in milliseconds, a dash and a counter. */
  id: string
  /** The name of a `Format`. Or `note`, for a dead letter that never was an entry, whose payload says what happened. */
  format: string
  payload: Buffer
  /** Null if its seq belongs to no numbering that can be relied on. */
  epoch: number | null
  /** How many times it has been parked or dead-lettered. Above zero, it has a row in `unapplied_event`. */
  attempts: number
}

/** When the entry was appended, by Redis's clock. */
export function arrivalOf({ id }: Entry): number {
  return Number.parseInt(id, 10)
}

/** A position made from the entry's id, for an event whose source gives it no seq that can be relied on. */
export function arrivalPosition(entry: Entry): Position {
  return { epoch: null, seq: Number(entry.id.split('-')[1]), time: arrivalOf(entry) }
}
