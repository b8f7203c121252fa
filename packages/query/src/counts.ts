import type { Database } from '@skyweir/db'
import { ACTOR_COUNTERS, RECORD_COUNTERS } from '@skyweir/store'
import { sql } from 'kysely'

/** An account's counts, or with a key those of one of its records. */
export async function readCounts(db: Database, actor: number, key: string): Promise<Record<string, number>> {
  const counters = key ? RECORD_COUNTERS : ACTOR_COUNTERS
  const row = key
    ? sql`record_count where (actor, key) = (${actor}, ${key})`
    : sql`actor_count where actor = ${actor}`
  const { rows } = await sql<Record<string, number>>`select * from ${row}`.execute(db)
  return Object.fromEntries(counters.map((counter) => [counter, rows[0]?.[counter] ?? 0]))
}
