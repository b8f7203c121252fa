import { schemas } from '@atproto/api'
import { BlobRef, type LexiconDoc, Lexicons, ValidationError } from '@atproto/lexicon'
import { isMap, parseDatetime, type RecordValue } from '@skyweir/protocol'

export { ValidationError }

/** A query string: a name that is repeated has several values. */
export type Query = Record<string, string | string[] | undefined>

const A_VALID_DATETIME = '2000-01-01T00:00:00.000Z'
const A_BLOB: unknown = Object.create(BlobRef.prototype)

/** The lexicons that Skyweir knows: Bluesky's and the protocol's own. */
export class Catalog {
  private readonly lexicons = new Lexicons(schemas as LexiconDoc[])

  /**
   * How a record breaks its lexicon, if it does. Lenient in what real clients get wrong without harm: any
   * readable `createdAt`, a legacy blob, and a blob of any type or size.
   */
  findFault(nsid: string, value: RecordValue): string | undefined {
    try {
      const record = forValidator(value) as RecordValue
      if (parseDatetime(record.createdAt) !== undefined) record.createdAt = A_VALID_DATETIME
      this.lexicons.assertValidRecord(nsid, record)
      return undefined
    } catch (error) {
      if (error instanceof Error) return error.message
      throw error
    }
  }

  /** Converts a query string to a method's parameters, with defaults. Throws a `ValidationError`. */
  parseParams(nsid: string, query: Query): unknown {
    const { parameters } = this.lexicons.getDefOrThrow(nsid, ['query'])
    const params: Record<string, unknown> = {}
    for (const [name, type] of Object.entries(parameters?.properties ?? {})) {
      // Some clients write a list as `name[]=`.
      const given = [query[name] ?? query[`${name}[]`] ?? []].flat()
      if (given.length === 0) continue
      if (given.some((text) => text.includes('\0')))
        throw new ValidationError(`${name} must not contain U+0000`)
      if (type.type === 'array') params[name] = given.map((text) => convert(type.items.type, text))
      else if (given.length === 1) params[name] = convert(type.type, given[0] ?? '')
      else throw new ValidationError(`${name} must be given once`)
    }
    return this.lexicons.assertValidXrpcParams(nsid, params)
  }

  /** Throws a `ValidationError` unless this is a procedure's input. */
  assertInput(nsid: string, body: unknown): void {
    this.lexicons.assertValidXrpcInput(nsid, forValidator(body))
  }

  assertOutput(nsid: string, body: unknown): void {
    this.lexicons.assertValidXrpcOutput(nsid, forValidator(body))
  }

  isProcedure(nsid: string): boolean {
    return this.lexicons.getDef(nsid)?.type === 'procedure'
  }

  /** Every query and procedure whose NSID begins so. */
  methods(prefix: string): string[] {
    return [...this.lexicons]
      .filter(
        ({ id, defs }) => id.startsWith(prefix) && ['query', 'procedure'].includes(defs.main?.type ?? ''),
      )
      .map(({ id }) => id)
  }
}

/** Text that is not of the type stays text, for the validator to name. */
function convert(type: string, text: string): unknown {
  if (type === 'integer' && /^-?\d{1,15}$/.test(text)) return Number(text)
  if (type === 'boolean' && (text === 'true' || text === 'false')) return text === 'true'
  return text
}

/** A copy in which blobs and bytes are of the classes that the validator looks for. */
function forValidator(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(forValidator)
  if (!isMap(value)) return value
  if (value.$type === 'blob') return A_BLOB
  if (typeof value.$bytes === 'string') return Buffer.from(value.$bytes, 'base64')
  // This throws for a legacy blob whose CID is no CID, as it would in a client that was served the record.
  const legacy = 'mimeType' in value && BlobRef.asBlobRef(value)
  return legacy || Object.fromEntries(Object.entries(value).map(([key, child]) => [key, forValidator(child)]))
}
