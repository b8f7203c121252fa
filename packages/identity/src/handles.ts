// The queue of handle checks, which is `identity.due_at`, and the saving of their results.

import { type Database, executeAll, keyedTransaction, lock, type Statement, unnest } from '@skyweir/db'
import { appendChanges } from '@skyweir/store'
import { type RawBuilder, sql } from 'kysely'
import { IDENTITY_COLUMNS, type StoredIdentity } from './identities.ts'

export interface DueCheck extends StoredIdentity {
  staleAt: number
  failures: number
  /** When the account's last `#identity` event came, and the handle that it named. */
  announcedAt: number | null
  announcedHandle: string | null
  /**
   * The `due_at` that claiming set, after which another worker may take the check. If the row's value differs
   * when the check ends, another check was queued meanwhile.
   */
  lease: string
}

export interface CheckResult {
  check: DueCheck
  /** When the check began. If two checks disagree, the later one wins. */
  checkedAt: number
  /** The verified handle, null for none, or undefined if an outage left it unknown. */
  handle: string | null | undefined
  /** When to check again. Null if there is no need. */
  retry: { inMs: number; failures: number } | null
}

interface Holder {
  actor: number
  did: string
  handle: string | null
  checkedAt: number
}

export function claimChecks(db: Database, limit: number): Promise<DueCheck[]> {
  return claim(
    db,
    sql`select actor from identity where due_at <= now() order by due_at limit ${limit} for update skip locked`,
  )
}

/** Claims these accounts' checks even if they are not due, or another worker has claimed them. */
export function claimChecksOf(db: Database, actors: number[]): Promise<DueCheck[]> {
  return claim(db, sql`select actor from identity where actor = any(${actors}) order by actor for update`)
}

async function claim(db: Database, actors: RawBuilder<unknown>): Promise<DueCheck[]> {
  const { rows } = await sql<DueCheck>`
    with claimed as (
      update identity set due_at = clock_timestamp() + interval '1 minute'
      where actor = any(array(${actors}))
      returning *, (select did from actor where id = identity.actor)
    )
    select ${IDENTITY_COLUMNS}, stale_at as "staleAt", failures, due_at::text as lease,
      announced_at as "announcedAt", announced_handle as "announcedHandle"
    from claimed
  `.execute(db)
  return rows
}

/** Whether any actor up to this id is still waiting for the first check of its handle. */
export async function hasUnchecked(db: Database, lastActor: number): Promise<boolean> {
  const { rows } = await sql`
    select from identity where due_at is not null and checked_at = 0 and failures = 0 and actor <= ${lastActor} limit 1
  `.execute(db)
  return rows.length > 0
}

/** Hands back checks that were claimed and will not be finished. */
export async function releaseChecks(db: Database, checks: DueCheck[]): Promise<void> {
  if (checks.length === 0) return
  await sql`update identity set due_at = now() where actor = any(${checks.map(({ actor }) => actor)})`.execute(
    db,
  )
}

/**
 * Saves the results. Only one account may hold a handle, so when an account loses one, every account whose
 * document claims that handle is checked again.
 */
export function finishChecks(db: Database, finished: CheckResult[]): Promise<void> {
  const results = finished.toSorted((a, b) => a.checkedAt - b.checkedAt)
  return keyedTransaction(db, async (tx) => {
    await lock('handles').execute(tx)
    const before = await lockHolders(tx, results)
    const after = assignHandles(before, results)
    const hasMoved = (_: Holder, index: number) => before[index]?.handle !== after[index]?.handle
    const vacated = before.filter(hasMoved).flatMap(({ handle }) => handle ?? [])
    const ifVacated = (statement: Statement) => (vacated.length > 0 ? [statement] : [])
    const time = Date.now()
    await executeAll(tx, [
      // Old handles are cleared first, because Postgres checks a unique index row by row.
      ...ifVacated(sql`update identity set handle = null where handle = any(${vacated})`),
      saveResults(after, results),
      ...ifVacated(
        sql`update identity set due_at = now(), stale_at = ${time} where claimed_handle = any(${vacated})`,
      ),
      ...appendChanges(
        after.filter(hasMoved).map(({ did, handle }) => ({ kind: 'identity', did, time, handle })),
      ),
    ])
  })
}

/** Locks the accounts that were checked, and every account that holds or claims a handle that may move. */
async function lockHolders(tx: Database, results: CheckResult[]): Promise<Holder[]> {
  const actors = results.map(({ check }) => check.actor)
  const handles = sql`${results.flatMap((result) => result.handle ?? [])}::text[]
    || array(select handle from identity where actor = any(${actors}))`
  const { rows } = await sql<Holder>`
    select actor, (select did from actor where id = identity.actor), handle, checked_at as "checkedAt"
    from identity where actor = any(${actors}::bigint[]
      || array(select actor from identity where handle = any(${handles}))
      || array(select actor from identity where claimed_handle = any(${handles})))
    order by actor for no key update
  `.execute(tx)
  return rows
}

function assignHandles(before: Holder[], results: CheckResult[]): Holder[] {
  const holders = before.map((holder) => ({ ...holder }))
  const byActor = new Map(holders.map((holder) => [holder.actor, holder]))
  const byHandle = new Map(holders.map((holder) => [holder.handle, holder]))
  for (const { check, checkedAt, handle } of results) {
    const holder = byActor.get(check.actor)
    if (!holder || holder.checkedAt > checkedAt) continue
    if (handle === undefined) {
      // After an outage the account keeps its handle, unless its document no longer claims that handle.
      if (holder.handle !== check.claimedHandle) holder.handle = null
      continue
    }
    const last = byHandle.get(handle)
    const rival = handle !== null && last !== holder && last?.handle === handle ? last : undefined
    const wins = !rival || rival.checkedAt <= checkedAt
    if (rival && wins) rival.handle = null
    holder.handle = wins ? handle : null
    holder.checkedAt = checkedAt
    if (wins) byHandle.set(handle, holder)
  }
  return holders
}

/** A check that was queued again while it ran stays due. */
function saveResults(holders: Holder[], results: CheckResult[]): Statement {
  const resultOf = new Map(results.map((result) => [result.check.actor, result]))
  const isFinished = sql`due_at = lease::timestamptz`
  return sql`
    update identity set
      handle = given.handle,
      checked_at = given.checked_at,
      due_at = case when ${isFinished} then now() + retry_ms * interval '1 millisecond' else due_at end,
      failures = case when ${isFinished} then given.failures else identity.failures end
    from ${unnest(holders, {
      actor: ['int8', (holder) => holder.actor],
      handle: ['text', (holder) => holder.handle],
      checked_at: ['int8', (holder) => holder.checkedAt],
      lease: ['text', ({ actor }) => resultOf.get(actor)?.check.lease],
      retry_ms: ['int4', ({ actor }) => resultOf.get(actor)?.retry?.inMs],
      failures: ['int4', ({ actor }) => resultOf.get(actor)?.retry?.failures ?? 0],
    })}
    where identity.actor = given.actor
  `
}
