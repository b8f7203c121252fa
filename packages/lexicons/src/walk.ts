import { isMap } from '@skyweir/protocol'
import { type Def, type Field, fullRef } from './document.ts'

/** `field` is undefined inside a part whose shape the lexicon leaves open. Refs and unions have been followed. */
export type Visitor = (value: unknown, field: Field | undefined, path: string) => void

/** Where a field's definition really is. A token stands for its own name, and a record for its object. */
export function concrete(defs: (ref: string) => Def | undefined, field: Field): Field | undefined {
  if (field.type !== 'ref') return field
  const def = defs(field.ref)
  if (def?.type === 'token') return { type: 'string', const: field.ref }
  return def?.type === 'record' ? def.record : (def as Field | undefined)
}

/** Visits a valid value and all its parts. A path is written as `members[].did`. */
export function walk(
  defs: (ref: string) => Def | undefined,
  value: unknown,
  given: Field | undefined,
  path: string,
  visit: Visitor,
): void {
  const type = given?.type === 'union' && isMap(value) ? fullRef(String(value.$type), '') : ''
  const member: Field | undefined =
    given?.type === 'union' ? (given.refs.includes(type) ? { type: 'ref', ref: type } : undefined) : given
  const field = member && concrete(defs, member)
  visit(value, field, path)
  const isOpen = !field || field.type === 'unknown'
  if (Array.isArray(value)) {
    for (const item of value)
      walk(defs, item, field?.type === 'array' ? field.items : undefined, `${path}[]`, visit)
  } else if (isMap(value) && (field?.type === 'object' || (isOpen && !isLeaf(value)))) {
    const properties = field?.type === 'object' ? (field.properties ?? {}) : undefined
    for (const name in value) {
      if (properties ? !Object.hasOwn(properties, name) : name === '$type') continue
      walk(defs, value[name], properties?.[name], path ? `${path}.${name}` : name, visit)
    }
  }
}

/** Bytes, links and blobs are maps in JSON alone. */
export function isLeaf(value: Record<string, unknown>): boolean {
  return '$bytes' in value || '$link' in value || value.$type === 'blob'
}
