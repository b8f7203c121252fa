// Figures about parked entries and dead letters, for the status, the metrics and the diagnosis.
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** The figures about parked entries look at no more events than this, so they cost the same however many are parked. */
const RECENT_EVENTS = 2000

export async function countUnapplied(db: Database): Promise<{ deadLetters: number; parked: number }> {
  const count = (parked: boolean) =>
    db
      .selectFrom('unapplied_event')
      .select(sql<number>`count(*)`.as('count'))
      .where('retry_at', parked ? 'is not' : 'is', null)
  return db
    .selectNoFrom([sql<number>`${count(false)}`.as('deadLetters'), sql<number>`${count(true)}`.as('parked')])
    .executeTakeFirstOrThrow()
}

const OLDEST_PARKED = sql`(select min(parked_at) from unapplied_event where retry_at is not null)`
const NEWEST_PARKED = sql`(
  select parked_at, reason from unapplied_event where retry_at is not null order by parked_at desc limit ${RECENT_EVENTS}
)`

/** Zero if nothing is parked. */
export async function readOldestParkedSeconds(db: Database): Promise<number> {
  const { seconds } = await db
    .selectNoFrom(
      sql<number>`greatest(extract(epoch from now() - ${OLDEST_PARKED}), 0)::float8`.as('seconds'),
    )
    .executeTakeFirstOrThrow()
  return seconds
}

/**
 * The share of recent events that are parked, from 0 to 1. The change log stands for those that were applied.
 * The window is the last minute, and reaches back to the oldest parked entry, so that it does not empty when the
 * stream goes quiet. Only its newest events count, so that a long outage is measured by what is happening now.
 */
export async function readParkedShare(db: Database): Promise<number> {
  const { rows } = await sql<{ share: number }>`
    with event as (
      select parked_at as at, 1 as count, true as is_parked from ${NEWEST_PARKED} parked
      union all (
        select logged_at, count, false from change_log
        where ${OLDEST_PARKED} is not null and logged_at >= least(${OLDEST_PARKED}, now() - interval '1 minute')
        order by logged_at desc limit ${RECENT_EVENTS}
      )
    ), numbered as (
      select count, is_parked, sum(count) over (order by at desc rows unbounded preceding) - count as newer from event
    )
    select count(*) filter (where is_parked) / least(sum(count), ${RECENT_EVENTS})::float8 as share
    from numbered where newer < ${RECENT_EVENTS} having count(*) > 0
  `.execute(db)
  return rows[0]?.share ?? 0
}

/** The commonest reason among the newest parked entries, or null if nothing is parked. */
export async function readParkedReason(db: Database): Promise<string | null> {
  const { rows } = await sql<{ reason: string | null }>`
    select mode() within group (order by reason) as reason from ${NEWEST_PARKED} parked
  `.execute(db)
  return rows[0]?.reason ?? null
}
