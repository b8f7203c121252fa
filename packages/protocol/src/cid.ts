import { hash } from 'node:crypto'
import { CidLinkWrapper } from '@atcute/cbor'
import { fromBase32, toBase32 } from '@atcute/multibase'

/** A CID's 36 bytes as a Latin-1 string: it compares with `===` and keys a `Map`, and is cheap to make. */
export type Cid = string & { readonly brand: 'Cid' }

const DAG_CBOR_SHA256 = '\x01\x71\x12\x20'
const RECORD_CID = /^bafyrei[a-h][a-z2-7]{50}[aeimquy4]$/

export function cidOf(block: Uint8Array): Cid {
  return (DAG_CBOR_SHA256 + hash('sha256', block, 'binary')) as Cid
}

export function cidFromLink(link: CidLinkWrapper): Cid {
  return Reflect.apply(String.fromCharCode, null, link.bytes) as Cid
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
