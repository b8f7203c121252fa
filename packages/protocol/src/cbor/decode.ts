import { isUtf8 } from 'node:buffer'
import { type Cid, readCid } from '../cid.ts'
import { MAX_NESTING } from '../limits.ts'
import { Refusal } from '../refusal.ts'
import { ARRAY, BYTES, CborScanner, MAP, NEGATIVE, TAG, TEXT, UNSIGNED } from './scanner.ts'

export type Fields = Record<string, unknown>

/** A decoded CID link. Decoded bytes are a view of the input. */
export class Link {
  readonly cid: Cid

  constructor(cid: Cid) {
    this.cid = cid
  }
}

export function isMap(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
}

export function tooDeep(): Refusal {
  return new Refusal('too-deep', `nested more than ${MAX_NESTING} levels deep`)
}

/** Decodes untrusted bytes that must be one canonical DAG-CBOR map, with no floats. */
export function decodeMap(bytes: Uint8Array, maxValues: number): Fields {
  const decoder = new Decoder(bytes, maxValues)
  const map = decoder.rootMap()
  decoder.assertEnd()
  return map
}

const CID_TAG = 42
/** The least argument that needs a head of each size, indexed by how many bytes follow the head's first. */
const SHORTEST = [0, 24, 0x100, 0, 0x10000, 0, 0, 0, 0x100000000]
const MAX_CACHED_KEY_BYTES = 24
/**
 * A cache of map keys, nearly all of which are among a few dozen. Making each string anew would be most of the cost.
 */
const recentKeys: (string | undefined)[] = new Array(1024)

/**
 * General decoders accept floats and set no limit on nesting or size, so the input would need a checking pass first.
 * This decoder checks as it decodes, which matters at several maps for every event. Tests compare it with
 * @atcute/cbor.
 */
export class Decoder extends CborScanner {
  private readonly maxValues: number
  private values = 0

  constructor(bytes: Uint8Array, maxValues: number) {
    super(bytes)
    this.maxValues = maxValues
  }

  rootMap(): Fields {
    const value = this.value(1)
    if (!isMap(value)) throw new TypeError('expected a map')
    return value
  }

  assertEnd(): void {
    if (this.offset < this.bytes.length) throw new TypeError('bytes follow the value')
  }

  private value(depth: number): unknown {
    if (++this.values > this.maxValues) throw new Refusal('oversize', `more than ${this.maxValues} values`)
    const initial = this.bytes[this.offset] ?? 0
    if (initial >> 5 > TAG) return this.simple(initial)
    const argument = this.shortestHead()
    switch (this.type) {
      case UNSIGNED:
        return safe(argument)
      case NEGATIVE:
        return safe(-1 - argument)
      case BYTES:
        return this.bytes.subarray(this.advance(argument), this.offset)
      case TEXT:
        return this.text(argument)
      case ARRAY:
        return this.array(argument, depth)
      case MAP:
        return this.map(argument, depth)
      default:
        return this.link(argument)
    }
  }

  private shortestHead(): number {
    const start = this.offset
    const argument = this.head()
    if (argument < (SHORTEST[this.offset - start - 1] ?? 0))
      throw new TypeError('a number is not in its shortest form')
    return argument
  }

  private simple(initial: number): boolean | null {
    this.offset++
    if (initial === 0xf4 || initial === 0xf5) return initial === 0xf5
    if (initial === 0xf6) return null
    throw new TypeError(
      initial >= 0xf9 && initial <= 0xfb ? 'floats are not allowed' : 'unknown simple value',
    )
  }

  private text(length: number): string {
    const start = this.advance(length)
    const text = this.bytes.toString('utf8', start, this.offset)
    if (text.includes('\ufffd') && !isUtf8(this.bytes.subarray(start, this.offset))) {
      throw new TypeError('a string is not valid UTF-8')
    }
    return text
  }

  private array(count: number, depth: number): unknown[] {
    if (depth > MAX_NESTING) throw tooDeep()
    const items: unknown[] = []
    while (items.length < count) items.push(this.value(depth + 1))
    return items
  }

  private map(count: number, depth: number): Fields {
    if (depth > MAX_NESTING) throw tooDeep()
    const map: Fields = {}
    let previousStart = 0
    let previousLength = -1
    for (let i = 0; i < count; i++) {
      const length = this.shortestHead()
      if (this.type !== TEXT) throw new TypeError('a map key is not a string')
      const start = this.offset
      const key = this.key(length)
      if (
        length < previousLength ||
        (length === previousLength && !this.sortsBefore(previousStart, start, length))
      ) {
        throw new TypeError('map keys are repeated or not in canonical order')
      }
      previousStart = start
      previousLength = length
      const value = this.value(depth + 1)
      if (key !== '__proto__') map[key] = value
      else Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true })
    }
    return map
  }

  private key(length: number): string {
    const { bytes, offset } = this
    if (length > MAX_CACHED_KEY_BYTES) return this.text(length)
    let slot = length
    for (let i = 0; i < length; i++) slot = (slot * 31 + (bytes[offset + i] ?? 0)) & (recentKeys.length - 1)
    const cached = recentKeys[slot]
    if (cached?.length === length) {
      let same = 0
      while (same < length && cached.charCodeAt(same) === bytes[offset + same]) same++
      if (same === length) {
        this.offset += length
        return cached
      }
    }
    const key = this.text(length)
    // Only ASCII keys are cached, since the comparison above takes each character for a byte.
    if (key.length === length) recentKeys[slot] = key
    return key
  }

  private sortsBefore(a: number, b: number, length: number): boolean {
    for (let i = 0; i < length; i++) {
      const difference = (this.bytes[a + i] ?? 0) - (this.bytes[b + i] ?? 0)
      if (difference !== 0) return difference < 0
    }
    return false
  }

  private link(tag: number): Link {
    if (tag !== CID_TAG) throw new TypeError(`tag ${tag} is not allowed`)
    const length = this.shortestHead()
    if (this.type !== BYTES || this.bytes[this.advance(1)] !== 0) throw new TypeError('a link is malformed')
    return new Link(readCid(this.bytes, this.advance(Math.max(length - 1, 0)), this.offset))
  }
}

function safe(integer: number): number {
  if (!Number.isSafeInteger(integer)) throw new RangeError('an integer is beyond 53 bits')
  return integer
}
