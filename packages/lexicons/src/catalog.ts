import { Lexicons, ValidationError } from '@atproto/lexicon'
import { parseDatetime, type RecordValue } from '@skyweir/protocol'
import { BUILT_IN, definitionsOf } from './definitions.ts'
import { type Def, type Field, type Lexicon, type RecordDef, referencesOf } from './document.ts'
import { A_VALID_DATETIME, withStandIns } from './leniency.ts'
import { forLibrary, forValidator, furtherFault } from './validator.ts'
import { concrete, type Visitor, walk } from './walk.ts'

export { ValidationError }

/** A query string: a name that is repeated has several values. */
export type Query = Record<string, string | string[] | undefined>

/** An immutable set of lexicons: those that are built in, plus the registered ones that it is given. */
export class Catalog {
  private readonly documents: Map<string, Lexicon>
  private readonly lexicons = new Lexicons()
  private readonly loaded = new Set<string>()

  constructor(registered: Lexicon[] = []) {
    this.documents = new Map([...registered.map((lexicon) => [lexicon.id, lexicon] as const), ...BUILT_IN])
  }

  isBuiltIn(nsid: string): boolean {
    return BUILT_IN.has(nsid)
  }

  document(nsid: string): Lexicon | undefined {
    return this.documents.get(nsid)
  }

  /** Finds a definition by its full name: "nsid", or "nsid#name". */
  readonly def = (ref: string): Def | undefined => {
    const hash = ref.indexOf('#')
    const lexicon = this.documents.get(hash < 0 ? ref : ref.slice(0, hash))
    return lexicon && definitionsOf(lexicon).get(ref)
  }

  /** Follows a field's reference, if it is one. */
  concrete(field: Field): Field | undefined {
    return concrete(this.def, field)
  }

  record(nsid: string): RecordDef | undefined {
    const def = this.def(nsid)
    return def?.type === 'record' ? def : undefined
  }

  /** The NSIDs, in order, of the lexicons whose main definition is of one of these types. */
  nsids(...types: Def['type'][]): string[] {
    return [...this.documents.values()]
      .filter(({ defs }) => defs.main && types.includes(defs.main.type))
      .map(({ id }) => id)
      .sort()
  }

  /** A lexicon and all that it refers to, directly or not. */
  closure(nsid: string): Lexicon[] {
    const found = new Set([this.documents.get(nsid)])
    for (const lexicon of found) {
      for (const { ref } of lexicon ? referencesOf(lexicon) : [])
        found.add(this.documents.get(ref.split('#')[0] ?? ''))
    }
    return [...found].filter((lexicon) => lexicon !== undefined)
  }

  /**
   * Says how a record breaks its lexicon, or returns undefined if it is valid. Harmless mistakes of real
   * clients pass: any readable `createdAt`, a legacy blob, a key that is not a TID, a URI of any scheme, and
   * in Bluesky's own records a blob of any type or size. With `isLoose`, so do any readable datetime, and
   * null for an optional field.
   */
  findFault(nsid: string, value: RecordValue, rkey: string, { isLoose = false } = {}): string | undefined {
    const key = this.record(nsid)?.key
    if (key?.startsWith('literal:') && key !== `literal:${rkey}`)
      return `the record key must be "${key.slice('literal:'.length)}"`
    if (value.$type !== nsid) return `Record/$type must be "${nsid}"`
    try {
      const record = forValidator(value) as RecordValue
      if (parseDatetime(record.createdAt) !== undefined && this.hasCreationTime(nsid))
        record.createdAt = A_VALID_DATETIME
      const validate = (given: unknown) => this.library(nsid).validate(nsid, given)
      let result = validate(record)
      // Try again with stand-ins (see leniency.ts). Few records need them, so the first attempt goes without.
      const leniency = { defs: this.def, isLoose }
      if (!result.success) result = validate(withStandIns(leniency, record, this.record(nsid)?.record))
      if (!result.success) return result.error.message.replace(/^Object/, 'Record')
    } catch (error) {
      if (error instanceof Error) return error.message
      throw error
    }
    let fault: string | undefined
    if (this.isBuiltIn(nsid)) return undefined
    this.walk(nsid, value, (part, field, path) => {
      const found = furtherFault(part, field)
      if (found) fault ??= `Record/${path.replaceAll('.', '/')} ${found}`
    })
    return fault
  }

  /**
   * The check that the index applies. Built-in lexicons are strict, since clients validate those records
   * again.
   */
  whyInvalid(nsid: string, value: RecordValue, rkey: string): string | undefined {
    return this.findFault(nsid, value, rkey, { isLoose: !this.isBuiltIn(nsid) })
  }

  /** Visits every part of a valid record that its lexicon has a place for. */
  walk(nsid: string, value: RecordValue, visit: Visitor): void {
    walk(this.def, value, this.record(nsid)?.record, '', visit)
  }

  /** Converts a query string to a method's parameters, with defaults. Throws a `ValidationError`. */
  parseParams(nsid: string, query: Query): unknown {
    const { parameters } = this.library(nsid).getDefOrThrow(nsid, ['query'])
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
    const shape = { type: 'object', properties: parameters?.properties } as Field
    const checked = withStandIns({ defs: this.def, isLoose: false }, { ...params }, shape)
    return { ...this.library(nsid).assertValidXrpcParams(nsid, checked), ...params }
  }

  /** Throws a `ValidationError` unless this is a procedure's input. */
  assertInput(nsid: string, body: unknown): void {
    this.library(nsid).assertValidXrpcInput(nsid, forValidator(body))
  }

  assertOutput(nsid: string, body: unknown): void {
    this.library(nsid).assertValidXrpcOutput(nsid, forValidator(body))
  }

  isProcedure(nsid: string): boolean {
    return this.def(nsid)?.type === 'procedure'
  }

  private hasCreationTime(nsid: string): boolean {
    const field = this.record(nsid)?.record.properties?.createdAt
    return field?.type === 'string' && field.format === 'datetime'
  }

  /** The @atproto/lexicon validator, with this lexicon and its references loaded on first use. */
  private library(nsid: string): Lexicons {
    if (this.loaded.has(nsid)) return this.lexicons
    for (const lexicon of this.closure(nsid))
      if (!this.lexicons.get(lexicon.id)) this.lexicons.add(forLibrary(lexicon))
    this.loaded.add(nsid)
    return this.lexicons
  }
}

/** Converts a parameter's text. Text that does not convert is returned as it is, for the validator to refuse. */
function convert(type: string, text: string): unknown {
  if (type === 'integer' && /^-?\d{1,15}$/.test(text)) return Number(text)
  if (type === 'boolean' && (text === 'true' || text === 'false')) return text === 'true'
  return text
}
