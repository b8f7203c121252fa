// What kind of failure an error from Postgres is.

import { causeOf, errorCode } from '@skyweir/runtime'
import pg from 'pg'
import { DISK_FULL } from './checked-pool.ts'

/** A value cannot be sent to Postgres, such as a number that is too large for its column. */
export class UnstorableValue extends Error {
  override readonly name = 'UnstorableValue'
}

/** SQLSTATE classes about the rows of a statement: data exceptions, constraints, program limits and PL/pgSQL's errors. */
const ABOUT_ROWS = /^(22|23|54|P0)/

/** The codes in those classes that no input should be able to cause. */
const OUR_FAULT = new Set([
  '2200H', // A sequence has run out.
  '22P03', // A binary parameter is malformed.
  '23502', // A column is null that must not be.
  '23505', // A key is taken, although the write path deletes before it inserts.
  '54011', // Too many columns.
  '54023', // Too many arguments.
  'P0002', // A function found no row,
  'P0003', // or too many,
  'P0004', // or its assertion failed.
])

/** True when Postgres refused a statement because of the rows in it, whoever is at fault. Other rows may pass. */
export function isRowError(error: unknown): error is pg.DatabaseError {
  return error instanceof pg.DatabaseError && ABOUT_ROWS.test(error.code ?? '')
}

/**
 * True when the data is at fault, so that neither a retry nor a fix of ours can help: a value is out of range or too
 * large to index, or an operator's own check or trigger refuses it. A `TypeError` or `RangeError` never counts.
 */
export function isDataError(error: unknown): boolean {
  return error instanceof UnstorableValue || (isRowError(error) && !OUR_FAULT.has(error.code ?? ''))
}

/** True when Postgres is away, starting, stopping or full, as opposed to having refused a statement. */
export function isOutage(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(08|53|57)/.test(error.code ?? '')
  // A file's errors have codes like a socket's.
  if (error instanceof Error && 'path' in error) return false
  return /^E[A-Z_]+$/.test(errorCode(error) ?? '') || /connect/i.test(causeOf(error))
}

export function isDiskFull(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === DISK_FULL
}

export function isTimeout(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === '57014'
}

/** True when a statement gave up waiting for a lock, or was ended to break a deadlock. */
export function isLockConflict(error: unknown): boolean {
  return error instanceof pg.DatabaseError && (error.code === '55P03' || error.code === '40P01')
}
