export const UNSIGNED = 0
export const NEGATIVE = 1
export const BYTES = 2
export const TEXT = 3
export const ARRAY = 4
export const MAP = 5
export const TAG = 6

/** Steps through CBOR without building values, and without caring whether it is canonical. */
export class CborScanner {
  readonly bytes: Buffer
  offset = 0
  /** The major type of the head last read. */
  type = 0

  constructor(bytes: Uint8Array) {
    this.bytes = asBuffer(bytes)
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
    for (let remaining = 1; remaining > 0; remaining--) {
      const argument = this.head()
      if (this.type === BYTES || this.type === TEXT) this.advance(argument)
      else if (this.type === ARRAY) remaining += argument
      else if (this.type === MAP) remaining += argument * 2
      else if (this.type === TAG) remaining++
    }
  }

  /** Steps over some bytes, and returns where they began. */
  advance(length: number): number {
    const start = this.offset
    if (length > this.bytes.length - start) throw new RangeError('unexpected end of input')
    this.offset += length
    return start
  }
}

function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
