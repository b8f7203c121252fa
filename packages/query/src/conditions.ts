// Filter conditions, as SQL for stored records and as a predicate for live events. The two must agree.
import { readDatetime } from '@skyweir/lexicons'
import { isMap, type RecordValue } from '@skyweir/protocol'
import { type RawBuilder, sql } from 'kysely'
import { type Column, jsonAt, type Scalar, SORTED_CHARACTERS, sortKeyAt, valueAt } from './fields.ts'

/** A datetime is given as epoch milliseconds. */
export type Operand = string | number | boolean

const SIGNS = { eq: '=', neq: '<>', gt: '>', lt: '<', gte: '>=', lte: '<=' }

export type Test =
  | { operator: keyof typeof SIGNS; operand: Operand }
  | { operator: 'in'; operand: Operand[] }
  | { operator: 'contains' | 'startsWith'; operand: string }

/** A record that lacks a field passes no test of it but `isNull`. */
export type Condition =
  | ({ field: Scalar | Column } & Test)
  | { path: string[]; operator: 'isNull'; operand: boolean }
  | { path: string[]; operator: 'has'; operand: Operand }

export interface Candidate {
  did: string
  rkey: string
  indexedAt: number
  value: RecordValue
}

type Sql = RawBuilder<unknown>

const COLUMNS = {
  did: sql`(select did from actor where id = r.actor)`,
  rkey: sql`rkey`,
  indexedAt: sql`indexed_at`,
}

export function columnSql(column: Column): Sql {
  return COLUMNS[column]
}

/** Over a relation `r` that has the columns of `record`. */
export function conditionSql(condition: Condition): Sql {
  if ('path' in condition) {
    const json = jsonAt(condition.path)
    if (condition.operator === 'has') return sql`${json} @> ${JSON.stringify([condition.operand])}::jsonb`
    return sql`${json} is ${sql.raw(condition.operand ? '' : 'not')} null`
  }
  const { field } = condition
  const dids = field === 'did' && allowedValues(condition)
  if (dids) return sql`r.actor = any(array(select id from actor where did = any(${dids})))`
  if (typeof field === 'string') return testSql(COLUMNS[field], condition)
  if (field.kind !== 'text') return testSql(valueAt(field), condition)
  // Compare with the truncated sort key where possible, since that is indexed. An operand shorter than the
  // key gives the same result as it would against the whole text.
  const isShort = [condition.operand].flat().every((text) => [...String(text)].length < SORTED_CHARACTERS)
  return testSql(isShort && condition.operator !== 'contains' ? sortKeyAt(field) : valueAt(field), condition)
}

/** The values that an `eq` or `in` test allows. Undefined for other operators. */
export function allowedValues({ operator, operand }: Test): Operand[] | undefined {
  return operator === 'eq' || operator === 'in' ? [operand].flat() : undefined
}

function testSql(value: Sql, { operator, operand }: Test): Sql {
  if (operator === 'in') return sql`${value} = any(${operand})`
  if (operator === 'startsWith') return sql`starts_with(${value}, ${operand})`
  if (operator === 'contains') return sql`strpos(${value}, ${operand}) > 0`
  return sql`${value} ${sql.raw(SIGNS[operator])} ${operand}`
}

export function passes(record: Candidate, condition: Condition): boolean {
  if ('path' in condition) {
    const found = read(record.value, condition.path)
    if (condition.operator === 'has') return Array.isArray(found) && found.includes(condition.operand)
    return (found === undefined) === condition.operand
  }
  const { field, operator, operand } = condition
  const found = typeof field === 'string' ? record[field] : read(record.value, field.path)
  const value =
    typeof field !== 'string' && field.kind === 'datetime'
      ? readDatetime(found)
      : (found as Operand | undefined)
  if (value === undefined) return false
  if (operator === 'in') return operand.includes(value)
  if (operator === 'contains') return String(value).includes(operand)
  if (operator === 'startsWith') return String(value).startsWith(operand)
  // Compare by code point, as Postgres does. JavaScript's UTF-16 order would put an emoji before U+FF21.
  const order =
    typeof value === 'string'
      ? Buffer.compare(Buffer.from(value), Buffer.from(String(operand)))
      : Number(value) - Number(operand)
  return {
    eq: order === 0,
    neq: order !== 0,
    gt: order > 0,
    lt: order < 0,
    gte: order >= 0,
    lte: order <= 0,
  }[operator]
}

function read(value: unknown, path: string[]): unknown {
  return (
    path.reduce((part, name) => (isMap(part) && Object.hasOwn(part, name) ? part[name] : undefined), value) ??
    undefined
  )
}
