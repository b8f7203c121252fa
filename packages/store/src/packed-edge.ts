// A like, repost, follow or block in the usual shape is "packed": it is stored only as a row of `edge`, from which the
// record and its CID are rebuilt.
import {
  formatDatetime,
  isDid,
  isMap,
  isRecordCid,
  parseRecordUri,
  type RecordValue,
  recordCidFromDigest,
  recordCidToDigest,
} from '@skyweir/protocol'
import { type Collection, type EdgeFields, recordSubject, subjectUri } from './collection.ts'

const NONE = new Uint8Array()
const HASH_BYTES = 32

/** All there is to a like, repost, follow or block in the usual shape. */
export interface PackedEdge<Bytes = Uint8Array> extends EdgeFields {
  subjectHash: Bytes
  via: Bytes
}

/** Undefined unless `unpackEdge` would give back exactly this value, and so the same CID. */
export function packEdge({ nsid, edgeTo }: Collection, value: RecordValue): PackedEdge | undefined {
  if (!edgeTo || value.$type !== nsid || Object.keys(value).length !== ('via' in value ? 4 : 3))
    return undefined
  const createdAt = exactTime(value.createdAt)
  const via = 'via' in value ? packVia(value.via) : NONE
  if (createdAt === undefined || !via) return undefined
  const target = value.subject
  if (edgeTo === 'account') {
    return isDid(target)
      ? { subject: { did: target, key: '' }, subjectHash: NONE, createdAt, via }
      : undefined
  }
  if (!isPlainRef(target)) return undefined
  const subject = recordSubject(target.uri)
  return subject && { subject, subjectHash: recordCidToDigest(target.cid), createdAt, via }
}

export function unpackEdge(
  nsid: string,
  { subject, subjectHash, createdAt, via }: PackedEdge<Buffer>,
): RecordValue {
  return {
    $type: nsid,
    subject:
      subject.key === '' ? subject.did : { uri: subjectUri(subject), cid: recordCidFromDigest(subjectHash) },
    createdAt: formatDatetime(createdAt),
    ...(via.length > 0 && {
      via: { uri: via.toString('utf8', HASH_BYTES), cid: recordCidFromDigest(via.subarray(0, HASH_BYTES)) },
    }),
  }
}

/** The column `via` for an edge that is not packed. Only its URI is ever read, so the hash is left as zeroes. */
export function viaWithoutHash(uri: string): Uint8Array {
  return Buffer.concat([Buffer.alloc(HASH_BYTES), Buffer.from(uri)])
}

function exactTime(text: unknown): number | undefined {
  if (typeof text !== 'string' || text.length !== 24) return undefined
  const ms = Date.parse(text)
  return ms >= 0 && formatDatetime(ms) === text ? ms : undefined
}

function isPlainRef(ref: unknown): ref is { uri: string; cid: string } {
  return isMap(ref) && typeof ref.uri === 'string' && isRecordCid(ref.cid) && Object.keys(ref).length === 2
}

function packVia(via: unknown): Uint8Array | undefined {
  if (!isPlainRef(via) || !parseRecordUri(via.uri)) return undefined
  return Buffer.concat([recordCidToDigest(via.cid), Buffer.from(via.uri)])
}
