// The parts of a record that can be compared and sorted by, and how SQL reads them.
import type { Catalog, Field } from '@skyweir/lexicons'
import { type RawBuilder, sql } from 'kysely'

export type Kind = 'text' | 'integer' | 'boolean' | 'datetime'

/** A scalar field inside a record's value. */
export interface Scalar {
  path: string[]
  kind: Kind
}

/** What every record has outside its value. */
export type Column = 'did' | 'rkey' | 'indexedAt'

/** Text is sorted by its first characters only, so that three fields always fit in a B-tree entry. */
export const SORTED_CHARACTERS = 150
export const MAX_INDEXED_FIELDS = 3

export function kindOf(field: Field | undefined): Kind | undefined {
  if (field?.type === 'string') return field.format === 'datetime' ? 'datetime' : 'text'
  return field?.type === 'integer' || field?.type === 'boolean' ? field.type : undefined
}

/** The scalar of a record lexicon that a name such as `place.city` stands for. */
export function findScalar(catalog: Catalog, nsid: string, name: string): Scalar | undefined {
  const path = name.split('.')
  let field: Field | undefined = catalog.record(nsid)?.record
  for (const step of path) {
    const properties: Record<string, Field> = (field?.type === 'object' && field.properties) || {}
    field = Object.hasOwn(properties, step) ? catalog.concrete(properties[step] as Field) : undefined
  }
  const kind = kindOf(field)
  return kind && { path, kind }
}

/**
 * The JSON at a path. The path is written as literals, since a query must match an index's expression
 * exactly.
 */
export function jsonAt(path: string[]): RawBuilder<unknown> {
  return sql`field_of(value, array[${sql.join(path.map((name) => sql.lit(name)))}])`
}

export function valueAt({ path, kind }: Scalar): RawBuilder<unknown> {
  return kind === 'text'
    ? sql`as_text(${jsonAt(path)}) collate "C"`
    : sql`${sql.raw(kind === 'datetime' ? 'as_instant' : `as_${kind}`)}(${jsonAt(path)})`
}

/** What is sorted by, and what an index holds. */
export function sortKeyAt(scalar: Scalar): RawBuilder<unknown> {
  return scalar.kind === 'text'
    ? sql`left(${valueAt(scalar)}, ${sql.lit(SORTED_CHARACTERS)})`
    : valueAt(scalar)
}
