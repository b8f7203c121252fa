// Adapts lexicons and values to the forms that @atproto/lexicon's validator takes.
import { BlobRef, jsonToLex, type LexiconDoc } from '@atproto/lexicon'
import { isMap } from '@skyweir/protocol'
import { definitionsOf } from './definitions.ts'
import type { Field, Lexicon } from './document.ts'
import { concrete, isLeaf } from './walk.ts'

const A_BLOB: unknown = Object.create(BlobRef.prototype)
const adapted = new WeakMap<Lexicon, LexiconDoc>()

/**
 * The library cannot follow a reference to a record or a token, so these become an object and a constant
 * string.
 */
export function forLibrary(lexicon: Lexicon): LexiconDoc {
  const known = adapted.get(lexicon)
  if (known) return known
  const defs = definitionsOf(lexicon)
  const entries = [...defs.keys()].map((ref) => [
    ref.split('#')[1] ?? 'main',
    concrete((name) => defs.get(name), { type: 'ref', ref }),
  ])
  const document = {
    lexicon: 1,
    id: lexicon.id,
    defs: structuredClone(Object.fromEntries(entries)),
  } as LexiconDoc
  adapted.set(lexicon, document)
  return document
}

/** A copy in which blobs, bytes and links are of the classes that the library looks for. */
export function forValidator(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(forValidator)
  if (!isMap(value)) return value
  if (value.$type === 'blob') return A_BLOB
  if (isLeaf(value)) return jsonToLex(value as never)
  // This throws if a legacy blob's CID is malformed, as a client would on being served the record.
  const legacy = 'mimeType' in value && BlobRef.asBlobRef(value)
  // No prototype, so that a missing field named "constructor" is not found on `Object.prototype`.
  const copy: Record<string, unknown> = Object.create(null)
  if (!legacy) for (const key in value) copy[key] = forValidator(value[key])
  return legacy || copy
}

/**
 * Checks what the library does not: a blob's size and type, and that an object is not bytes, a link or a
 * blob.
 */
export function furtherFault(value: unknown, field: Field | undefined): string | undefined {
  if (!isMap(value)) return field?.type === 'unknown' && value !== null ? 'must be an object' : undefined
  if ((field?.type === 'unknown' || field?.type === 'object') && isLeaf(value)) return 'must be an object'
  if (field?.type !== 'blob') return undefined
  const { accept, maxSize = Number.POSITIVE_INFINITY } = field
  if (Number(value.size) > maxSize) return `must not be over ${maxSize} bytes`
  const type = String(value.mimeType).toLowerCase()
  const accepts = (pattern: string) =>
    pattern.endsWith('/*') ? pattern === '*/*' || type.startsWith(pattern.slice(0, -1)) : type === pattern
  return accept && !accept.some(accepts) ? `must be of the type ${accept.join(' or ')}` : undefined
}
