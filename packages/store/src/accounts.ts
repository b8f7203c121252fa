import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** What is served in place of a handle that is not verified. */
export const INVALID_HANDLE = 'handle.invalid'

export interface Account {
  id: number
  did: string
  handle: string | null
  active: boolean
  status: string | null
}

/** The id of each of these DIDs, and whether its account is active. */
export async function readActors(db: Database, dids: Iterable<string>) {
  const { rows } = await sql<{ did: string; id: number; active: boolean }>`
    select did, id, coalesce(active, false) as active from actor where did = any(${[...dids]})
  `.execute(db)
  return new Map(rows.map((row) => [row.did, row]))
}
