import { hash } from 'node:crypto'
import { CidLinkWrapper } from '@atcute/cbor'
import { fromBase32 } from '@atcute/multibase'

/** A CID's 36 bytes as a Latin-1 string: it compares with `===` and keys a `Map`, and is cheap to make. */
export type Cid = string & { readonly brand: 'Cid' }

export const CID_BYTES = 36
const DAG_CBOR_SHA256 = '\x01\x71\x12\x20'
const RAW_SHA256 = '\x01\x55\x12\x20'
const BLOB_CID = /^bafkrei[a-z2-7]{52}$/
const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567'
/** `formatCid` reuses this buffer, since it runs three times for every commit. The first byte stays `b`, for base32. */
const cidText = Buffer.alloc(59, 'b')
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
  let bits = 0
  let count = 0
  let length = 1
  for (let i = 0; i < CID_BYTES; i++) {
    bits = (bits << 8) | cid.charCodeAt(i)
    for (count += 8; count >= 5; count -= 5) cidText[length++] = BASE32.charCodeAt((bits >> (count - 5)) & 31)
  }
  cidText[length] = BASE32.charCodeAt((bits << (5 - count)) & 31)
  return cidText.toString('latin1')
}

/** True for the one spelling that a record's CID has: base32 of a CIDv1, DAG-CBOR, SHA-256. */
export function isRecordCid(text: unknown): text is string {
  return typeof text === 'string' && RECORD_CID.test(text)
}

export function blobCid(bytes: Uint8Array): string {
  return formatCid((RAW_SHA256 + hash('sha256', bytes, 'binary')) as Cid)
}

export function isBlobCid(text: string): boolean {
  return BLOB_CID.test(text)
}

/** The hash in a CID that passes `isRecordCid`. */
export function recordCidToDigest(text: string): Uint8Array {
  return fromBase32(text.slice(1)).subarray(DAG_CBOR_SHA256.length)
}

export function recordCidFromDigest(digest: Buffer): string {
  return formatCid((DAG_CBOR_SHA256 + digest.toString('latin1')) as Cid)
}
