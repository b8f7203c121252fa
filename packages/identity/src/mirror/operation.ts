// Parses one line of a PLC directory's `/export`.
import { isValidHandle } from '@atproto/syntax'
import { parseObject } from '@skyweir/network'
import { type Fields, isMap } from '@skyweir/protocol'

/** The usual DID document, which has one signing key, one handle, one PDS and nothing else. */
export interface PlainDocument {
  /** A Multikey. */
  key: string
  handle: string
  pds: string
}

export interface Operation {
  seq: number
  did: string
  /** When the directory accepted the operation. */
  time: number
  /**
   * Undefined for a tombstone or an unusual document. The mirror holds neither, so the directory is asked.
   */
  document: PlainDocument | undefined
}

const MAX_PDS_LENGTH = 300

/** Throws for a line with no DID or sequence number, since skipping the line could lose an operation. */
export function readOperation(line: string): Operation {
  // The account writes its own operation, so a limit on nesting would let one account stop the mirror.
  const { seq, did, createdAt, operation } = parseObject(line, Number.POSITIVE_INFINITY) ?? {}
  if (typeof did !== 'string') throw new Error('its export has a line that is not an operation')
  if (typeof seq !== 'number' || !Number.isSafeInteger(seq))
    throw new Error('its export has no sequence numbers, without which it cannot be followed exactly')
  const time = (typeof createdAt === 'string' && Date.parse(createdAt)) || 0
  return { seq, did, time, document: isMap(operation) ? readDocument(operation) : undefined }
}

function readDocument(operation: Fields): PlainDocument | undefined {
  const { type, signingKey, handle, service } = operation
  // `create` is the legacy form of a first operation. The directory serves the usual document for it.
  if (type === 'create' && typeof handle === 'string' && typeof service === 'string')
    return plain(signingKey, `at://${handle}`, /^https?:\/\//.test(service) ? service : `https://${service}`)
  if (type !== 'plc_operation') return undefined
  const { verificationMethods, alsoKnownAs, services } = operation
  const pds = only(services, 'atproto_pds')
  if (!Array.isArray(alsoKnownAs) || alsoKnownAs.length !== 1) return undefined
  if (!isMap(pds) || pds.type !== 'AtprotoPersonalDataServer') return undefined
  return plain(only(verificationMethods, 'atproto'), alsoKnownAs[0], pds.endpoint)
}

function only(map: unknown, name: string): unknown {
  return isMap(map) && Object.keys(map).length === 1 ? map[name] : undefined
}

function plain(key: unknown, name: unknown, pds: unknown): PlainDocument | undefined {
  if (typeof key !== 'string' || typeof name !== 'string' || typeof pds !== 'string') return undefined
  const handle = name.slice('at://'.length)
  const isPlain =
    /^did:key:z[1-9A-HJ-NP-Za-km-z]{40,60}$/.test(key) &&
    name.startsWith('at://') &&
    isValidHandle(handle) &&
    pds.length <= MAX_PDS_LENGTH &&
    /^[!-~]+$/.test(pds)
  return isPlain ? { key: key.slice('did:key:'.length), handle, pds } : undefined
}
