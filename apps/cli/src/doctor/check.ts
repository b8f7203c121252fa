import { causeOf, remedyFor } from '@skyweir/runtime'

export interface Check {
  name: string
  level: 'ok' | 'warning' | 'failed'
  found: string
  remedy?: string
}

/** Passes if `isSound`, and otherwise is of that level, with that remedy. */
export function check(
  name: string,
  found: string,
  isSound = true,
  level: Check['level'] = 'ok',
  remedy = '',
): Check {
  return isSound ? { name, level: 'ok', found } : { name, level, found, remedy }
}

/** With the error's own remedy, or else that one. */
export function failure(name: string, error: unknown, remedy: string): Check {
  return check(name, causeOf(error), false, 'failed', remedyFor(error) ?? remedy)
}
