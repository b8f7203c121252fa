import { tidToInteger } from '@skyweir/protocol'
import { causeOf, errorCode } from '@skyweir/runtime'
import { type RawBuilder, sql } from 'kysely'
import { UnstorableValue } from './errors.ts'

interface Values {
  int8: number
  int4: number
  bool: boolean
  text: string
  json: string
  bytea: Uint8Array
  /** A TID, sent as the bigint that it spells. */
  rev: string
  /**
   * An array of integers as text, such as `{1,2}`. `insertInto` casts it to `int4[]`, and `unnest` leaves it as text.
   */
  integers: string
}

type Column<Row> = {
  [Type in keyof Values]: [Type, (row: Row) => Values[Type] | null | undefined]
}[keyof Values]
export type Columns<Row> = Record<string, Column<Row>>
type Value = Values[keyof Values]

const OIDS = { int8: 20, rev: 20, int4: 23, bool: 16, text: 25, integers: 25, json: 114, bytea: 17 }
const SENT_AS: Record<string, string> = { rev: 'int8', integers: 'text' }
const HEADER_BYTES = 20

/**
 * Rows as a relation named `given`, with a column `index` that counts from 1. Each column travels as one
 * binary array, so the statement's text does not grow with the rows and nothing is escaped or parsed.
 */
export function unnest<Row>(rows: readonly Row[], columns: Columns<Row>): RawBuilder<unknown> {
  const arrays = Object.entries(columns).map(([name, [type, read]]) => {
    const values = rows.map(read as (row: Row) => Value | null | undefined)
    try {
      return sql`${encodeArray(type, values)}::${sql.raw(SENT_AS[type] ?? type)}[]`
    } catch (error) {
      // Buffer's code for a number that does not fit its bytes.
      if (errorCode(error) !== 'ERR_OUT_OF_RANGE') throw error
      throw new UnstorableValue(`${name} does not fit its column: ${causeOf(error)}`)
    }
  })
  return sql`unnest(${sql.join(arrays)}) with ordinality given(${sql.raw(Object.keys(columns).join())}, index)`
}

/** An insert of rows whose columns are named as the table's are. */
export function insertInto<Row>(table: string, rows: readonly Row[], columns: Columns<Row>) {
  const names = sql.raw(Object.keys(columns).join())
  const values = Object.entries(columns).map(([name, [type]]) =>
    type === 'integers' ? `${name}::int4[]` : name,
  )
  return sql`insert into ${sql.table(table)} (${names}) select ${sql.raw(values.join())} from ${unnest(rows, columns)}`
}

function encodeArray(type: keyof Values, values: (Value | null | undefined)[]): Buffer {
  // Array methods, since for…of over arrays of so many kinds allocates for every element.
  const capacity = values.reduce((sum: number, value) => sum + 12 + mostBytes(value), HEADER_BYTES)
  const buffer = Buffer.allocUnsafe(capacity)
  // The header of Postgres's binary array format: one dimension, may hold nulls, the element type, the length, and the
  // first index.
  for (const [i, field] of [1, 1, OIDS[type], values.length, 1].entries()) buffer.writeInt32BE(field, i * 4)
  const end = values.reduce((offset: number, value) => {
    const length = value === null || value === undefined ? -1 : write(type, value, buffer, offset + 4)
    return buffer.writeInt32BE(length, offset) + Math.max(length, 0)
  }, HEADER_BYTES)
  return buffer.subarray(0, end)
}

function mostBytes(value: Value | null | undefined): number {
  return typeof value === 'string' ? value.length * 3 : value instanceof Uint8Array ? value.length : 0
}

/** Returns the bytes written. */
function write(type: keyof Values, value: Value, buffer: Buffer, offset: number): number {
  if (typeof value === 'string') {
    return type === 'rev'
      ? buffer.writeBigInt64BE(tidToInteger(value), offset) - offset
      : buffer.write(value, offset)
  }
  if (typeof value === 'boolean') return buffer.writeUInt8(Number(value), offset) - offset
  if (typeof value !== 'number') {
    buffer.set(value, offset)
    return value.length
  }
  if (type === 'int4') return buffer.writeInt32BE(value, offset) - offset
  const high = Math.floor(value / 2 ** 32)
  return buffer.writeUInt32BE(value - high * 2 ** 32, buffer.writeInt32BE(high, offset)) - offset
}
