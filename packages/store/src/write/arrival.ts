// The column `arrival`: when a write came, in terms that its author cannot choose. Gates use it to tell whether a reply
// came before or after a rule. The SQL function `precedes` compares two arrivals.
import type { CommitEvent } from '../events.ts'

/** For a collection that keeps no history, where nothing will ask when the write came. */
export const NO_ARRIVAL = new Uint8Array()
/** The record was fetched or sent again, so its place in a source is not known. */
export const UNKNOWN_ARRIVAL = Uint8Array.of(0)

/** Whether a source announced the commit as it happened. */
export function isLive({ fetched, isPast, isResent }: CommitEvent): boolean {
  return !fetched && !isPast && !isResent
}

/** Three big-endian 64-bit numbers: the source's epoch or 0, when it reached the stream, and its seq. */
export function arrivalOf(commit: CommitEvent): Uint8Array {
  if (!isLive(commit)) return UNKNOWN_ARRIVAL
  const { position, arrivedAt = position.time } = commit
  const bytes = Buffer.allocUnsafe(24)
  for (const [index, number] of [position.epoch ?? 0, arrivedAt, position.seq].entries())
    bytes.writeBigInt64BE(BigInt(number), index * 8)
  return bytes
}
