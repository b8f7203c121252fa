// Reads and releases the repairs that `REPAIR` or `REPAIR_MAX_PER_DAY` holds back. The `fetch` package counts
// them.

import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

export interface HeldRepairs {
  repos: number
  /** The setting that holds the repairs back. */
  by: 'REPAIR' | 'REPAIR_MAX_PER_DAY'
}

/** How many repairs were held back when a hydrator last counted. Undefined if none were. */
export async function readHeldRepairs(db: Database): Promise<HeldRepairs | undefined> {
  return (
    await sql<HeldRepairs>`select held as repos, held_by as by from repair_budget where held > 0`.execute(db)
  ).rows[0]
}

/** Lets the hydrators repair up to `limit` of the repos that are held back now. Returns how many. */
export async function releaseRepairs(db: Database, limit = Number.MAX_SAFE_INTEGER): Promise<number> {
  const { rows } = await sql<{ released: number }>`
    update repair_budget set released = least(held, ${limit}::bigint) returning released
  `.execute(db)
  return rows[0]?.released ?? 0
}
