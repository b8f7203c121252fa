import { hash } from 'node:crypto'
import { CidLinkWrapper } from '@atcute/cbor'
import { fromBase32, toBase32 } from '@atcute/multibase'

/** A CID's 36 bytes as a Latin-1 string: it compares with `===` and keys a `Map`, and is cheap to make. */
export type Cid = string & { readonly brand: 'Cid' }

export const CID_BYTES = 36
const DAG_CBOR_SHA256 = '\x01\x71\x12\x20'
const RECORD_CID = /^bafyrei[a-h][a-z2-7]{50}[aeimquy4]$/

export function cidOf(block: Uint8Array): Cid {
  return (DAG_CBOR_SHA256 + hash('sha256', block, 'binary')) as Cid
}

/** The protocol has CIDv1 and SHA-256 only, of DAG-CBOR or of raw bytes. */
export function readCid(bytes: Buffer, start: number, end: number): Cid {
  const codec = bytes[start + 1]
  const isHash = end - start === CID_BYTES && bytes[start + 2] === 0x12 && bytes[start + 3] === 32
  if (!isHash || bytes[start] !== 1 || (codec !== 0x71 && codec !== 0x55)) {
    throw new TypeError('a CID is not version 1 with SHA-256')
  }
  return bytes.toString('latin1', start, end) as Cid
}

export function cidToLink(cid: Cid): CidLinkWrapper {
  return new CidLinkWrapper(Buffer.from(cid, 'latin1'))
}

export function formatCid(cid: Cid): string {
  return `b${toBase32(Buffer.from(cid, 'latin1'))}`
}

/** True for the one spelling that a record's CID has: base32 of a CIDv1, DAG-CBOR, SHA-256. */
export function isRecordCid(text: unknown): text is string {
  return typeof text === 'string' && RECORD_CID.test(text)
}

/** The hash in a CID that passes `isRecordCid`. */
export function recordCidToDigest(text: string): Uint8Array {
  return fromBase32(text.slice(1)).subarray(DAG_CBOR_SHA256.length)
}

export function recordCidFromDigest(digest: Buffer): string {
  return formatCid((DAG_CBOR_SHA256 + digest.toString('latin1')) as Cid)
}
