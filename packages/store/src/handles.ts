import { sql } from 'kysely'
import { appendChanges } from './change-log.ts'
import { type Database, executeAll, keyedTransaction, lock } from './database.ts'
import { IDENTITY_COLUMNS, type StoredIdentity } from './identities.ts'
import { unnest } from './unnest.ts'

export interface DueCheck extends StoredIdentity {
  staleAt: number
  failures: number
  /** The time at which another worker may take the check. If it has changed, one was queued meanwhile. */
  lease: string
}

export interface CheckResult {
  check: DueCheck
  /** When the check began: of two that disagree, the later one is right. */
  checkedAt: number
  /** The verified handle, null for none, or undefined if an outage left it unknown. */
  handle: string | null | undefined
  retryInMs: number | null
}

interface Holder {
  id: number
  did: string
  handle: string | null
  checkedAt: number
}

export async function claimChecks(db: Database, limit: number): Promise<DueCheck[]> {
  const { rows } = await sql<DueCheck>`
    with claimed as (
      update identity set due_at = clock_timestamp() + interval '1 minute'
      where actor = any(array(
        select actor from identity where due_at <= now() order by due_at limit ${limit} for update skip locked
      ))
      returning *, (select did from actor where id = identity.actor)
    )
    select ${IDENTITY_COLUMNS}, stale_at as "staleAt", failures, due_at::text as lease from claimed
  `.execute(db)
  return rows
}

/** Hands back checks that were claimed and will not be finished. */
export async function releaseChecks(db: Database, checks: DueCheck[]): Promise<void> {
  if (checks.length === 0) return
  await sql`update identity set due_at = now() where actor = any(${checks.map(({ actor }) => actor)})`.execute(
    db,
  )
}

/** Records the results. A handle has one holder, and whoever else claims one that moved is checked again. */
export function finishChecks(db: Database, results: CheckResult[]): Promise<void> {
  return keyedTransaction(db, async (tx) => {
    await lock('handles').execute(tx)
    const before = await lockHolders(tx, results)
    const after = assignHandles(before, results)
    const moved = after.filter((holder, index) => holder.handle !== before[index]?.handle)
    const vacated = before.filter((holder, index) => holder.handle && holder.handle !== after[index]?.handle)
    // Two statements, since a unique index is checked row by row.
    await saveHolders(
      tx,
      vacated.map((holder) => ({ ...holder, handle: null })),
    )
    await saveHolders(tx, after)
    await reschedule(
      tx,
      results,
      vacated.flatMap((holder) => holder.handle ?? []),
    )
    await executeAll(
      tx,
      appendChanges(moved.map(({ did, handle }) => ({ kind: 'identity', did, time: Date.now(), handle }))),
    )
  })
}

async function lockHolders(tx: Database, results: CheckResult[]): Promise<Holder[]> {
  const handles = results.flatMap((result) => result.handle ?? [])
  const { rows } = await sql<Holder>`
    select id, did, handle, coalesce(handle_checked_at, 0) as "checkedAt" from actor
    where id = any(${results.map(({ check }) => check.actor)}::bigint[] || array(
      select id from actor where handle = any(${handles})
    ))
    order by id for no key update
  `.execute(tx)
  return rows
}

function assignHandles(before: Holder[], results: CheckResult[]): Holder[] {
  const holders = before.map((holder) => ({ ...holder }))
  for (const { check, checkedAt, handle } of results.toSorted((a, b) => a.checkedAt - b.checkedAt)) {
    const holder = holders.find(({ id }) => id === check.actor)
    if (!holder || holder.checkedAt > checkedAt) continue
    if (handle === undefined) {
      // An outage changes nothing, but a handle that the document no longer claims is gone regardless.
      if (holder.handle !== check.claimedHandle) holder.handle = null
      continue
    }
    const rival = holders.find((other) => other !== holder && handle !== null && other.handle === handle)
    const wins = !rival || rival.checkedAt <= checkedAt
    if (rival && wins) rival.handle = null
    holder.handle = wins ? handle : null
    holder.checkedAt = checkedAt
  }
  return holders
}

async function saveHolders(tx: Database, holders: Holder[]): Promise<void> {
  if (holders.length === 0) return
  await sql`
    update actor set handle = given.handle, handle_checked_at = given.checked_at
    from ${unnest(holders, {
      id: ['int8', (holder) => holder.id],
      handle: ['text', (holder) => holder.handle],
      checked_at: ['int8', (holder) => holder.checkedAt],
    })}
    where actor.id = given.id
  `.execute(tx)
}

async function reschedule(tx: Database, results: CheckResult[], vacated: string[]): Promise<void> {
  const actors = results.map(({ check }) => check.actor)
  const claimants = sql`array(select actor from identity where claimed_handle = any(${vacated}))`
  await sql`
    select from identity where actor = any(${actors}::bigint[] || ${claimants}) order by actor for no key update
  `.execute(tx)
  await sql`
    update identity set
      due_at = now() + retry_ms * interval '1 millisecond',
      failures = case when retry_ms is null then 0 else failures + 1 end
    from ${unnest(results, {
      actor: ['int8', ({ check }) => check.actor],
      lease: ['text', ({ check }) => check.lease],
      retry_ms: ['int4', (result) => result.retryInMs],
    })}
    where identity.actor = given.actor and due_at = lease::timestamptz
  `.execute(tx)
  if (vacated.length === 0) return
  await sql`update identity set due_at = now(), stale_at = ${Date.now()} where actor = any(${claimants})`.execute(
    tx,
  )
}
