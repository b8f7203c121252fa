import { fromUint8Array } from '@atcute/car'
import { CidLinkWrapper, encode } from '@atcute/cbor'
import { type Cid, cidFromLink, cidOf, cidToLink, formatCid } from './cid.ts'
import { Refusal } from './refusal.ts'

export type Blocks = ReadonlyMap<Cid, Uint8Array>

export interface Car {
  root: Cid
  blocks: Blocks
}

/** Reads a CAR that is already in memory. The blocks are views of it, and their hashes are not checked. */
export function readCar(bytes: Uint8Array): Car {
  try {
    // The header is decoded with no limit on nesting, so its length (a varint) must be small: under 1 KiB.
    if ((bytes[0] ?? 0) >= 0x80 && (bytes[1] ?? 0) >= 8) throw new RangeError('the header is too long')
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    const car = fromUint8Array(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length), {
      verifyBlocks: false,
    })
    const [root] = car.roots
    if (!(root instanceof CidLinkWrapper)) throw new TypeError('there is no root')
    const blocks = new Map<Cid, Uint8Array>()
    for (const block of car) {
      blocks.set(buffer.toString('latin1', block.cidStart, block.cidEnd) as Cid, block.bytes)
    }
    return { root: cidFromLink(root), blocks }
  } catch (error) {
    throw Refusal.from(error, 'malformed', 'CAR')
  }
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
