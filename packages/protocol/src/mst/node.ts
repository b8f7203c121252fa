import { hash } from 'node:crypto'
import { ARRAY, BYTES, CborScanner, MAP, UNSIGNED } from '../cbor/scanner.ts'
import { CID_BYTES, type Cid, cidOf } from '../cid.ts'

/** A subtree: loaded, known only by its CID, or empty. */
export type Subtree = MstNode | Cid | null

export interface MstEntry {
  /** The key's bytes as a Latin-1 string, so that `<` compares them as the protocol does. */
  readonly key: string
  readonly value: Cid
  /** The keys between this entry and the next. */
  readonly right: Subtree
}

/** Never changed once made, apart from remembering its CID. */
export interface MstNode {
  readonly left: Subtree
  readonly entries: readonly MstEntry[]
  cid: Cid | undefined
}

/** A hash of 256 bits puts a key on one of this many layers. */
export const MAX_LAYERS = 129
const MAX_KEY_BYTES = 1024
const NULL = 0xf6
/** Tag 42, a byte string of 37, and the zero that precedes a binary CID. */
const LINK_HEAD = '\xd8\x2a\x58\x25\x00'

/** The layer a key belongs on: the leading zeros of its hash, counted in pairs of bits. */
export function keyLayer(key: string): number {
  const digest = hash('sha256', Buffer.from(key, 'latin1'), 'binary')
  let zeroBytes = 0
  while (digest.charCodeAt(zeroBytes) === 0) zeroBytes++
  return zeroBytes * 4 + ((Math.clz32(digest.charCodeAt(zeroBytes)) - 24) >> 1)
}

export function sharedPrefixLength(a: string, b: string): number {
  let length = 0
  while (length < a.length && a.charCodeAt(length) === b.charCodeAt(length)) length++
  return length
}

/** Nodes have one canonical layout, `{e: [{k, p, t, v}…], l}`, so they are read without a general decoder. */
export function decodeNode(cid: Cid, block: Uint8Array): MstNode {
  const scanner = new CborScanner(block)
  const entries: MstEntry[] = []
  expectMap(scanner, 2)
  let previous = ''
  for (let count = expectName(scanner, 'e').expect(ARRAY); count > 0; count--) {
    expectMap(scanner, 4)
    const suffix = scanner.latin1(expectName(scanner, 'k').expect(BYTES))
    const shared = expectName(scanner, 'p').expect(UNSIGNED)
    const right = readLink(expectName(scanner, 't'))
    const value = readLink(expectName(scanner, 'v'))
    if (value === null || shared > previous.length || shared + suffix.length > MAX_KEY_BYTES) {
      throw new TypeError('an entry is malformed')
    }
    const key = previous.slice(0, shared) + suffix
    if (key <= previous) throw new TypeError('keys are out of order')
    entries.push({ key, value, right })
    previous = key
  }
  const left = readLink(expectName(scanner, 'l'))
  if (scanner.offset !== block.length) throw new TypeError('bytes follow the node')
  return { left, entries, cid }
}

function expectMap(scanner: CborScanner, size: number): void {
  if (scanner.expect(MAP) !== size) throw new TypeError(`expected a map of ${size} fields`)
}

function expectName(scanner: CborScanner, letter: string): CborScanner {
  const { bytes, offset } = scanner
  if (bytes[offset] !== 0x61 || bytes[offset + 1] !== letter.charCodeAt(0)) {
    throw new TypeError(`expected the field "${letter}"`)
  }
  scanner.offset += 2
  return scanner
}

function readLink(scanner: CborScanner): Cid | null {
  const { bytes } = scanner
  if (bytes[scanner.offset] === NULL) {
    scanner.offset++
    return null
  }
  for (let i = 0; i < LINK_HEAD.length; i++) {
    if (bytes[scanner.offset++] !== LINK_HEAD.charCodeAt(i)) throw new TypeError('expected a CID link')
  }
  return scanner.latin1(CID_BYTES) as Cid
}

export function encodeNode(node: MstNode): Buffer {
  let text = `\xa2ae${head(ARRAY, node.entries.length)}`
  let previous = ''
  for (const { key, value, right } of node.entries) {
    const shared = sharedPrefixLength(previous, key)
    text += `\xa4ak${head(BYTES, key.length - shared)}${key.slice(shared)}ap${head(UNSIGNED, shared)}`
    text += `at${link(right)}av${LINK_HEAD}${value}`
    previous = key
  }
  return Buffer.from(`${text}al${link(node.left)}`, 'latin1')
}

export function subtreeCid(subtree: MstNode | Cid): Cid {
  if (typeof subtree === 'string') return subtree
  subtree.cid ??= cidOf(encodeNode(subtree))
  return subtree.cid
}

function link(subtree: Subtree): string {
  return subtree === null ? '\xf6' : LINK_HEAD + subtreeCid(subtree)
}

function head(type: number, argument: number): string {
  if (argument < 24) return String.fromCharCode((type << 5) | argument)
  if (argument < 0x100) return String.fromCharCode((type << 5) | 24, argument)
  if (argument < 0x10000) return String.fromCharCode((type << 5) | 25, argument >> 8, argument & 0xff)
  throw new RangeError('the node has too many entries')
}
