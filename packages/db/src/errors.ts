// What kind of failure an error from Postgres is.

import { causeOf, errorCode } from '@skyweir/runtime'
import pg from 'pg'
import { DISK_FULL } from './checked-pool.ts'

/** True when the data is at fault, so that trying again cannot help. Anything else may pass. */
export function isDataError(error: unknown): boolean {
  // Data exceptions, constraint violations, program limits, and errors raised by a trigger.
  if (error instanceof pg.DatabaseError) return /^(22|23|54|P0)/.test(error.code ?? '')
  return error instanceof TypeError || error instanceof RangeError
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
