const ALPHABET = '234567abcdefghijklmnopqrstuvwxyz'
const CLOCK_ID_BITS = 10n

/** A TID as the integer it spells. TIDs sort the same way in both forms. */
export function tidToInteger(tid: string): bigint {
  // Two halves, since 65 bits do not fit a number and a BigInt per character is slow.
  return (BigInt(digits(tid, 0, 7)) << 30n) | BigInt(digits(tid, 7, 13))
}

export function tidFromInteger(value: bigint): string {
  return spell(Number(value >> 30n), 7) + spell(Number(value & 0x3fffffffn), 6)
}

/** The TID that is `step` places after the start of a millisecond. There are 1,024,000 in each. */
export function tidAt(epochMs: number, step = 0): string {
  return tidFromInteger(((BigInt(epochMs) * 1000n) << CLOCK_ID_BITS) + BigInt(step))
}

export function tidToMs(tid: string): number {
  return Math.floor(digits(tid, 0, 11) / 1000)
}

function digits(tid: string, from: number, to: number): number {
  let value = 0
  for (let i = from; i < to; i++) {
    const code = tid.charCodeAt(i)
    value = value * 32 + (code < 97 ? code - 50 : code - 91)
  }
  return value
}

function spell(value: number, length: number): string {
  let text = ''
  for (let rest = value; text.length < length; rest = Math.floor(rest / 32)) {
    text = ALPHABET.charAt(rest % 32) + text
  }
  return text
}
