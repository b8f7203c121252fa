// Values that @atproto/lexicon refuses and Skyweir accepts. The validator is given a copy of the record, in
// which each such value is replaced by a valid stand-in.
import { readDatetime } from './datetime.ts'
import type { Def, Field } from './document.ts'
import { fieldOf, isObject } from './walk.ts'

export const A_VALID_DATETIME = '2000-01-01T00:00:00.000Z'

/** RFC 3986's schemes. The validator refuses those with `+`, `-` or `.`, and a URI with no host, as `file:///a` is. */
const URI = /^[a-z][a-z0-9+.-]*:\S+$/i

export interface Leniency {
  defs: (ref: string) => Def | undefined
  /** Whether any readable datetime passes, and null stands for an optional field that is absent. */
  isLoose: boolean
}

/** Replaces tolerated values by stand-ins. Objects are changed in place, so pass a copy, and use the result. */
export function withStandIns(leniency: Leniency, value: unknown, given: Field | undefined): unknown {
  const field = fieldOf(leniency.defs, value, given)
  if (field?.type === 'string' && typeof value === 'string') {
    // The stand-in has the same length, since the field may have a `maxLength`.
    if (field.format === 'uri' && URI.test(value)) return `x:x${value.slice(3)}`
    const isReadable = field.format === 'datetime' && leniency.isLoose && readDatetime(value) !== undefined
    return isReadable ? A_VALID_DATETIME : value
  }
  if (field?.type === 'array' && Array.isArray(value))
    return value.map((item) => withStandIns(leniency, item, field.items))
  if (field?.type !== 'object' || !isObject(value)) return value
  for (const [name, property] of Object.entries(field.properties ?? {})) {
    if (!Object.hasOwn(value, name)) continue
    if (value[name] === null && leniency.isLoose && !field.required?.includes(name)) delete value[name]
    else value[name] = withStandIns(leniency, value[name], property)
  }
  return value
}
