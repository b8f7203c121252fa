import { isValidHandle } from '@atproto/syntax'
import { type Fields, isMap } from './cbor/decode.ts'
import { type Curve, decodeMultibase, formatMultikey, parseMultikey } from './keys.ts'

/** What AT Protocol reads from a DID document. Each part may be missing or unusable by itself. */
export interface DidClaims {
  /** The key that signs the repo, as a Multikey, whichever form the document used. */
  signingKey: string | null
  /** The Multikey that signs the account's labels. */
  labelKey: string | null
  /** Only a claim, until the handle has been resolved back to the DID. */
  handle: string | null
  pds: string | null
}

/** DNS allows no more. */
const MAX_HOSTNAME_LENGTH = 253

const LEGACY_KEY_TYPES = new Map<unknown, Curve>([
  ['EcdsaSecp256k1VerificationKey2019', 'k256'],
  ['EcdsaSecp256r1VerificationKey2019', 'p256'],
])

export function readDidDocument(document: Fields): DidClaims {
  return {
    signingKey: readKey(entry(document, 'verificationMethod', '#atproto')),
    labelKey: readKey(entry(document, 'verificationMethod', '#atproto_label')),
    handle: readHandle(document.alsoKnownAs),
    pds: readService(document, '#atproto_pds', 'AtprotoPersonalDataServer'),
  }
}

/** The origin of one of a document's services. */
export function readService(document: Fields, id: string, type: string): string | null {
  const service = entry(document, 'service', id)
  if (service?.type !== type || typeof service.serviceEndpoint !== 'string') return null
  const url = URL.parse(service.serviceEndpoint)
  return url && /^https?:$/.test(url.protocol) && url.hostname.length <= MAX_HOSTNAME_LENGTH
    ? url.origin
    : null
}

function entry(document: Fields, list: string, id: string): Fields | undefined {
  return elements(document[list])
    .filter(isMap)
    .find((item) => item.id === id || item.id === `${document.id}${id}`)
}

function elements(list: unknown): unknown[] {
  return Array.isArray(list) ? list : []
}

function readKey(method: Fields | undefined): string | null {
  const multibase = method?.publicKeyMultibase
  if (typeof multibase !== 'string') return null
  try {
    const legacyCurve = LEGACY_KEY_TYPES.get(method?.type)
    if (legacyCurve) return formatMultikey(legacyCurve, decodeMultibase(multibase))
    const { curve, point } = parseMultikey(multibase)
    return formatMultikey(curve, point)
  } catch {
    return null
  }
}

function readHandle(alsoKnownAs: unknown): string | null {
  for (const name of elements(alsoKnownAs)) {
    const handle = typeof name === 'string' && name.startsWith('at://') ? name.slice(5) : ''
    if (isValidHandle(handle)) return handle.toLowerCase()
  }
  return null
}
