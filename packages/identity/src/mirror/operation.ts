// One line of the directory's export.
import { isValidHandle } from '@atproto/syntax'
import { parseObject } from '@skyweir/network'
import { type Fields, isMap } from '@skyweir/protocol'

/** All that the usual DID document says. */
export interface PlainDocument {
  /** A Multikey. */
  key: string
  handle: string
  pds: string
}

export interface Operation {
  seq: number
  did: string
  /** When the directory took it. */
  time: number
  /** Undefined where the DID now has no document, or one that says more or less than the usual. */
  document: PlainDocument | undefined
}

const MAX_PDS_LENGTH = 300

/** Throws for a line that has no place in the export's order, since going on past it could lose an operation. */
export function readOperation(line: string): Operation {
  // An operation is the account's own text, and may nest as it likes.
  const { seq, did, createdAt, operation } = parseObject(line, Number.POSITIVE_INFINITY) ?? {}
  if (typeof did !== 'string') throw new Error('its export has a line that is not an operation')
  if (typeof seq !== 'number' || !Number.isSafeInteger(seq))
    throw new Error('its export has no sequence numbers, without which it cannot be followed exactly')
  const time = (typeof createdAt === 'string' && Date.parse(createdAt)) || 0
  return { seq, did, time, document: isMap(operation) ? readDocument(operation) : undefined }
}

function readDocument(operation: Fields): PlainDocument | undefined {
  const { type, signingKey, handle, service } = operation
  // The form of the directory's first months, which it still serves as the same document.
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
