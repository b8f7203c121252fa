import { encode } from '@atcute/cbor'
import { toBase64 } from '@atcute/multibase'
import { decodeMap, type Fields, isMap, Link, tooDeep } from './cbor/decode.ts'
import { cidOf, formatCid } from './cid.ts'
import { MAX_NESTING, MAX_RECORD_BYTES } from './limits.ts'
import { assertSize, Refusal } from './refusal.ts'

/** A record in the data model's JSON form, with links as `{$link}` and bytes as `{$bytes}`. */
export type RecordValue = Fields

/** Decodes a block, and refuses any that would not encode back to the same bytes. */
export function decodeRecord(block: Uint8Array): RecordValue {
  assertSize('the record', block.length, MAX_RECORD_BYTES)
  try {
    return mapToJson(decodeMap(block, MAX_RECORD_BYTES))
  } catch (error) {
    throw Refusal.from(error, 'bad-record', 'not in the data model')
  }
}

/** Encodes untrusted JSON. `decodeRecord` of the result applies the rest of the data model's rules. */
export function encodeRecord(json: unknown): Uint8Array {
  try {
    assertNesting(json)
    return encode(json)
  } catch (error) {
    throw Refusal.from(error, 'bad-record', 'not in the data model')
  }
}

export function recordCid(value: RecordValue): string {
  return formatCid(cidOf(encode(value)))
}

export function assertNesting(json: unknown, depth = 1): void {
  if (typeof json !== 'object' || json === null) return
  // One more level is allowed for links and bytes, which are maps in JSON but not in CBOR.
  if (depth > MAX_NESTING + 1) throw tooDeep()
  for (const child of Object.values(json)) assertNesting(child, depth + 1)
}

/** Converts in place, since nothing else holds the decoded value. */
function toJson(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof Link) return { $link: formatCid(value.cid) }
  if (value instanceof Uint8Array) return { $bytes: toBase64(value) }
  return isMap(value) ? mapToJson(value) : (value as unknown[]).map(toJson)
}

function mapToJson(map: Fields): Fields {
  if ('$link' in map || '$bytes' in map) throw new TypeError('"$link" and "$bytes" are reserved keys')
  if ('$type' in map && (typeof map.$type !== 'string' || map.$type === '')) {
    throw new TypeError('"$type" must be a non-empty string')
  }
  if (map.$type === 'blob' && !isBlob(map)) throw new TypeError('a blob needs "ref", "mimeType" and "size"')
  for (const key in map) {
    if (typeof map[key] === 'object') map[key] = toJson(map[key])
  }
  return map
}

function isBlob({ ref, mimeType, size }: Fields): boolean {
  return ref instanceof Link && typeof mimeType === 'string' && typeof size === 'number'
}
