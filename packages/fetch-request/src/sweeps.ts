// Starts and cancels a sweep, and reads its progress. The `fetch` package carries it out.

import { type Database, executeAll, storableText } from '@skyweir/db'
import { sql } from 'kysely'

/**
 * A host is unreachable after this many turns in a row (about 15 minutes) in which none of its repos could be
 * checked.
 */
export const UNREACHABLE_TURNS = 24

/**
 * Has the hydrators check the rev and status of every known repo against its PDS. Call it whenever events may have
 * been lost. It only writes one row, so it may be called often, and within a transaction. The `reason` is shown to the
 * operator, and completes "because …".
 */
export async function startSweep(db: Database, reason: string): Promise<void> {
  await sql`update sweep set asked_reason = ${storableText(reason, 500)}, asked_at = clock_timestamp()`.execute(
    db,
  )
}

/** Ends the sweep, and leaves its remaining repos unchecked. */
export async function cancelSweep(db: Database): Promise<void> {
  await executeAll(db, [
    sql`update sweep set asked_reason = null, asked_at = null, reason = null, listed_through = last_actor,
      finished_at = now()`,
    sql`delete from sweep_host`,
    sql`delete from unswept`,
    sql`delete from host_rev where is_of_sweep`,
  ])
}

export interface SweepStatus {
  /**
   * `waiting` means asked for but not begun. An earlier sweep may still be running, and the counts are then
   * that sweep's.
   */
  state: 'waiting' | 'running' | 'done'
  reason: string
  /** When the sweep was asked for, began or ended, according to `state`. */
  since: Date
  total: number
  checked: number
  /** Repos whose hosts do not answer. They are still tried, but the sweep does not wait for them. */
  unreachable: number
  /** Repos that were found to have a gap. */
  behind: number
  /** Accounts whose status was wrong. */
  changed: number
}

/** The latest sweep, if there has been one. It reads a row for each host, however many repos there are. */
export async function readSweep(db: Database): Promise<SweepStatus | undefined> {
  const { rows } = await sql<SweepStatus>`
    select case when asked_at is not null then 'waiting' when finished_at is null then 'running' else 'done' end as state,
      coalesce(asked_reason, reason) as reason, coalesce(asked_at, finished_at, started_at) as since,
      total, total - remaining as checked, unreachable, behind, changed
    from sweep, (
      select coalesce(sum(remaining), 0) as remaining,
        coalesce(sum(remaining) filter (where idle_turns >= ${UNREACHABLE_TURNS}), 0) as unreachable
      from sweep_host
    ) hosts where coalesce(asked_reason, reason) is not null
  `.execute(db)
  return rows[0]
}
