import { isMap } from '@skyweir/protocol'
import { type Def, type Field, fullRef } from './document.ts'

/** `field` is undefined inside a part whose shape the lexicon leaves open. Refs and unions have been followed. */
export type Visitor = (value: unknown, field: Field | undefined, path: string) => void

/** Follows a reference. A token becomes a constant string of its own name, and a record becomes its object. */
export function concrete(defs: (ref: string) => Def | undefined, field: Field): Field | undefined {
  if (field.type !== 'ref') return field
  const def = defs(field.ref)
  if (def?.type === 'token') return { type: 'string', const: field.ref }
  return def?.type === 'record' ? def.record : (def as Field | undefined)
}

/** The definition that applies to a value: a reference's target, or the member of a union that it names. */
export function fieldOf(
  defs: (ref: string) => Def | undefined,
  value: unknown,
  given: Field | undefined,
): Field | undefined {
  if (given?.type !== 'union') return given && concrete(defs, given)
  const type = isObject(value) ? fullRef(String(value.$type), '') : ''
  return given.refs.includes(type) ? concrete(defs, { type: 'ref', ref: type }) : undefined
}

/** Visits a valid value and all its parts. A path is written as `members[].did`. */
export function walk(
  defs: (ref: string) => Def | undefined,
  value: unknown,
  given: Field | undefined,
  path: string,
  visit: Visitor,
): void {
  const field = fieldOf(defs, value, given)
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

/** Whether a JSON object encodes bytes, a link or a blob, and so is a single value in the data model. */
export function isLeaf(value: Record<string, unknown>): boolean {
  return '$bytes' in value || '$link' in value || value.$type === 'blob'
}

/** Unlike `isMap`, it also takes the validator's copies, which have no prototype. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
