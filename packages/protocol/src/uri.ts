import { isValidDid, isValidNsid, isValidRecordKey } from '@atproto/syntax'

export interface RecordPath {
  collection: string
  rkey: string
}

export interface RecordUri extends RecordPath {
  did: string
}

/** Splits `collection/rkey`. */
export function parseRecordPath(path: string): RecordPath | undefined {
  const slash = path.indexOf('/')
  const collection = path.slice(0, slash)
  const rkey = path.slice(slash + 1)
  return slash > 0 && isValidNsid(collection) && isValidRecordKey(rkey) ? { collection, rkey } : undefined
}

/** Splits an AT URI that names one record by DID, and no other kind. */
export function parseRecordUri(uri: unknown): RecordUri | undefined {
  if (typeof uri !== 'string' || !uri.startsWith('at://')) return undefined
  const slash = uri.indexOf('/', 5)
  const did = uri.slice(5, slash)
  const path = slash > 0 && isValidDid(did) ? parseRecordPath(uri.slice(slash + 1)) : undefined
  return path && { did, collection: path.collection, rkey: path.rkey }
}

export function formatRecordUri({ did, collection, rkey }: RecordUri): string {
  return `at://${did}/${collection}/${rkey}`
}

export function isDid(value: unknown): value is string {
  return typeof value === 'string' && isValidDid(value)
}

export function isNsid(value: unknown): value is string {
  return typeof value === 'string' && isValidNsid(value)
}
