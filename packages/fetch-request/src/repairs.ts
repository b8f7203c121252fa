// The repairs that the settings hold back, as an operator sees them. The `fetch` package does the counting.

import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

export interface HeldRepairs {
  repos: number
  /** The setting that holds them. */
  by: 'REPAIR' | 'REPAIR_MAX_PER_DAY'
}

/** As a hydrator last counted them. Undefined if there are none. */
export async function readHeldRepairs(db: Database): Promise<HeldRepairs | undefined> {
  return (
    await sql<HeldRepairs>`select held as repos, held_by as by from repair_budget where held > 0`.execute(db)
  ).rows[0]
}

/** Lets the hydrators repair those that are held now, or the first `limit` of them. Returns how many. */
export async function releaseRepairs(db: Database, limit = Number.MAX_SAFE_INTEGER): Promise<number> {
  const { rows } = await sql<{ released: number }>`
    update repair_budget set released = least(held, ${limit}::bigint) returning released
  `.execute(db)
  return rows[0]?.released ?? 0
}
