import { BytesWrapper, CidLinkWrapper, decode } from '@atcute/cbor'
import { MAX_NESTING } from './limits.ts'
import { Refusal } from './refusal.ts'

export const UNSIGNED = 0
export const BYTES = 2
export const TEXT = 3
export const ARRAY = 4
export const MAP = 5
const TAG = 6
const SIMPLE = 7

export type Fields = Record<string, unknown>

export function isMap(value: unknown): value is Fields {
  return (
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    !(value instanceof CidLinkWrapper) &&
    !(value instanceof BytesWrapper)
  )
}

/** Walks CBOR without building values, for the places where building them is too slow or not yet safe. */
export class CborScanner {
  readonly bytes: Buffer
  offset = 0
  /** The major type of the head last read. */
  type = 0

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  }

  /** Reads one item's head and returns its argument: a value, a length or a count. */
  head(): number {
    const initial = this.bytes[this.offset++]
    if (initial === undefined) throw new RangeError('unexpected end of input')
    this.type = initial >> 5
    const info = initial & 0x1f
    if (info < 24) return info
    if (info > 27) throw new TypeError('indefinite lengths are not allowed')
    let argument = 0
    for (let i = this.advance(1 << (info - 24)); i < this.offset; i++) {
      argument = argument * 256 + (this.bytes[i] ?? 0)
    }
    return argument
  }

  expect(type: number): number {
    const argument = this.head()
    if (this.type !== type) throw new TypeError(`expected CBOR type ${type}, found ${this.type}`)
    return argument
  }

  latin1(length: number): string {
    return this.bytes.toString('latin1', this.advance(length), this.offset)
  }

  /** Steps over one whole value, in constant memory however it nests. */
  skip(): void {
    for (let remaining = 1; remaining > 0; remaining--) remaining += this.enter()
  }

  /** Steps over one whole value, refusing floats, deep nesting and more than `maxValues` items. */
  check(maxValues: number): void {
    const outer: number[] = []
    let remaining = 1
    for (let seen = 0; remaining > 0; seen++) {
      if (seen === maxValues) throw new Refusal('oversize', `more than ${maxValues} values`)
      const start = this.offset
      const children = this.enter()
      if (this.type === SIMPLE && this.offset - start > 2) throw new TypeError('floats are not allowed')
      remaining--
      if (this.type === ARRAY || this.type === MAP) {
        if (outer.push(remaining) > MAX_NESTING) throw tooDeep()
        remaining = 0
      }
      remaining += children
      while (remaining === 0 && outer.length > 0) remaining = outer.pop() ?? 0
    }
  }

  /** Steps over a scalar or into a container, and returns how many items it holds. */
  private enter(): number {
    const argument = this.head()
    if (this.type === BYTES || this.type === TEXT) this.advance(argument)
    if (this.type === ARRAY) return argument
    if (this.type === MAP) return argument * 2
    return this.type === TAG ? 1 : 0
  }

  private advance(length: number): number {
    const start = this.offset
    if (length > this.bytes.length - start) throw new RangeError('unexpected end of input')
    this.offset += length
    return start
  }
}

export function tooDeep(): Refusal {
  return new Refusal('too-deep', `nested more than ${MAX_NESTING} levels deep`)
}

/** Decodes untrusted bytes that must be one canonical DAG-CBOR map. */
export function decodeMap(bytes: Uint8Array, maxValues: number): Fields {
  new CborScanner(bytes).check(maxValues)
  const value: unknown = decode(bytes)
  if (!isMap(value)) throw new TypeError('expected a map')
  return value
}
