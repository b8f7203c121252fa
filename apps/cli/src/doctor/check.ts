import { causeOf, remedyFor } from '@skyweir/runtime'

export interface Check {
  name: string
  level: 'ok' | 'warning' | 'failed'
  found: string
  remedy?: string
}

/** A check that is `ok` if `isSound`, and otherwise has the given level and remedy. */
export function check(
  name: string,
  found: string,
  isSound = true,
  level: Check['level'] = 'ok',
  remedy = '',
): Check {
  return isSound ? { name, level: 'ok', found } : { name, level, found, remedy }
}

/** A failed check. `remedy` is used only if the error has none of its own. */
export function failure(name: string, error: unknown, remedy: string): Check {
  return check(name, causeOf(error), false, 'failed', remedyFor(error) ?? remedy)
}
