// Not @atcute/car: that puts no limit on the header, so a 2 MB frame can take 200 MB of heap, and it is slower.
import { encode } from '@atcute/cbor'
import { decodeMap, Link } from './cbor/decode.ts'
import { CborScanner } from './cbor/scanner.ts'
import { CID_BYTES, type Cid, cidOf, cidToLink, formatCid, readCid } from './cid.ts'
import { MAX_ENVELOPE_VALUES } from './limits.ts'
import { Refusal } from './refusal.ts'

export type Blocks = ReadonlyMap<Cid, Uint8Array>

/** Anything in which a block can be looked up by its CID. */
export type BlockSource = Pick<Blocks, 'get'>

export interface Car {
  root: Cid
  blocks: Blocks
}

/** Reads a CAR that is already in memory. The blocks are views of it, and their hashes are not checked. */
export function readCar(bytes: Uint8Array): Car {
  try {
    const input = new CborScanner(bytes)
    const root = readCarHeader(input.bytes.subarray(input.advance(readVarint(input)), input.offset))
    const blocks = new Map<Cid, Uint8Array>()
    while (input.offset < bytes.length) {
      const start = input.advance(readVarint(input))
      const cid = readCid(input.bytes, start, Math.min(start + CID_BYTES, input.offset))
      blocks.set(cid, input.bytes.subarray(start + CID_BYTES, input.offset))
    }
    return { root, blocks }
  } catch (error) {
    throw Refusal.from(error, 'malformed', 'CAR')
  }
}

/** Returns the CAR's first root. */
export function readCarHeader(bytes: Uint8Array): Cid {
  const header = decodeMap(bytes, MAX_ENVELOPE_VALUES)
  const [root] = header.version === 1 && Array.isArray(header.roots) ? header.roots : []
  if (!(root instanceof Link)) throw new TypeError('the header must have version 1 and a root')
  return root.cid
}

/** Reads the length that precedes the header and each block. */
export function readVarint(input: CborScanner): number {
  let value = 0
  for (let shift = 0; shift < 28; shift += 7) {
    const byte = input.bytes[input.advance(1)] ?? 0
    value |= (byte & 0x7f) << shift
    if (byte < 0x80) return value
  }
  throw new RangeError('a block is too long')
}

export function readCheckedCar(bytes: Uint8Array): Car {
  const car = readCar(bytes)
  for (const [cid, block] of car.blocks) assertBlockHash(cid, block)
  return car
}

export function assertBlockHash(cid: Cid, block: Uint8Array): void {
  if (cidOf(block) !== cid) throw new Refusal('bad-block', `block ${formatCid(cid)} does not match its hash`)
}

export function writeCar({ root, blocks }: Car): Buffer {
  const header = encode({ version: 1, roots: [cidToLink(root)] })
  const parts: Uint8Array[] = [varint(header.length), header]
  for (const [cid, block] of blocks) {
    parts.push(varint(cid.length + block.length), Buffer.from(cid, 'latin1'), block)
  }
  return Buffer.concat(parts)
}

function varint(value: number): Uint8Array {
  const bytes: number[] = []
  let rest = value
  for (; rest >= 0x80; rest >>>= 7) bytes.push((rest & 0x7f) | 0x80)
  return Uint8Array.of(...bytes, rest)
}
