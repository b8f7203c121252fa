// Revs are stored as the 64-bit integers that their TIDs spell. @atcute/tid reads and writes the text, as a timestamp
// in microseconds and a 10-bit clock id, and this file joins those two.
import { create, parse } from '@atcute/tid'

const CLOCK_ID_BITS = 10n
const CLOCK_ID_MASK = 1023n
/** The most that Postgres's `int8` holds. As a TID it is in the year 2255. */
const MAX_INTEGER = 2n ** 63n - 1n

/** The integer sorts as the TID does. Throws if the text is not a TID. */
export function tidToInteger(tid: string): bigint {
  const { timestamp, clockid } = parse(tid)
  return (BigInt(timestamp) << CLOCK_ID_BITS) | BigInt(clockid)
}

/** A value that is out of range gives the nearest TID, so that a cursor in the year 9999 follows every record key. */
export function tidFromInteger(value: bigint): string {
  const inRange = value < 0n ? 0n : value > MAX_INTEGER ? MAX_INTEGER : value
  return create(Number(inRange >> CLOCK_ID_BITS), Number(inRange & CLOCK_ID_MASK))
}

/** The TID that is `step` places after the start of a millisecond. A millisecond has 1,024,000 TIDs. */
export function tidAt(epochMs: number, step = 0): string {
  return tidFromInteger(((BigInt(epochMs) * 1000n) << CLOCK_ID_BITS) + BigInt(step))
}

/** Throws if the text is not a TID. */
export function tidToMs(tid: string): number {
  return Math.floor(parse(tid).timestamp / 1000)
}
