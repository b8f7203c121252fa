import { isValidTid } from '@atproto/syntax'
import { type Fields, Link } from './cbor/decode.ts'
import { isDid } from './uri.ts'

/** Reads one field of a decoded map as a type, or throws an error that names the field. */
type FieldReader<T> = (fields: Fields, name: string) => T

function reader<T>(expected: string, read: (value: unknown) => T | undefined): FieldReader<T> {
  return (fields, name) => {
    const value = read(fields[name])
    if (value === undefined) throw new TypeError(`"${name}" must be ${expected}`)
    return value
  }
}

export const text = reader('a string', (value) => (typeof value === 'string' ? value : undefined))
export const flag = reader('a boolean', (value) => (typeof value === 'boolean' ? value : undefined))
export const list = reader<unknown[]>('an array', (value) => (Array.isArray(value) ? value : undefined))
export const bytes = reader('bytes', (value) => (value instanceof Buffer ? value : undefined))
export const link = reader('a CID link', (value) => (value instanceof Link ? value.cid : undefined))
export const seq = reader('a whole number', (value) =>
  typeof value === 'number' && value >= 0 ? value : undefined,
)
export const did = reader('a DID', (value) => (isDid(value) ? value : undefined))
export const tid = reader<string>('a TID', (value) => (isValidTid(value) ? value : undefined))

export function optional<T>(read: FieldReader<T>, fields: Fields, name: string): T | null {
  return fields[name] === undefined || fields[name] === null ? null : read(fields, name)
}
