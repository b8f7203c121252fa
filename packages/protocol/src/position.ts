/** Where an event stood in its source. Account events have no rev, so this is what orders them. */
export interface Position {
  /** Names one unbroken numbering of one source. Null where the event is not part of one. */
  epoch: number | null
  seq: number
  /** Epoch milliseconds. */
  time: number
}

/** Seqs compare only within an epoch. Across epochs the events' times decide. */
export function comparePositions(a: Position, b: Position): number {
  return a.epoch !== null && a.epoch === b.epoch ? a.seq - b.seq : a.time - b.time || a.seq - b.seq
}
