// The tables `sweep`, `unswept` and `sweep_host`. They hold all of a sweep's progress, so any hydrator can
// continue it.
import { type Database, executeAll, keyedTransaction } from '@skyweir/db'
import { hostOf, UNREACHABLE_TURNS } from '@skyweir/fetch-request'
import { sql } from 'kysely'

/** How many actors `listUnswept` reads in one step. */
const PAGE = 5000
/**
 * A sweep begins this long after it is asked for. Readers take up to half a second to obey a new cursor, and
 * a repo checked before then could still lose an event.
 */
const SETTLE = sql`interval '1 second'`
/** Longer than a turn at a host can take. */
const LEASE = sql`interval '30 seconds'`
/**
 * A sweep that is making progress gets an hour before the next replaces it, so that frequent restarts leave
 * no host unchecked.
 */
const IS_MOVING = sql`(started_at > now() - interval '1 hour'
  and (listed_through < last_actor or exists (select from sweep_host where idle_turns < 4)))`

export interface SweepHost {
  host: string
  sweep: number
  remaining: number
  isListing: boolean
  cursor: string | null
  pages: number
  found: number
  idleTurns: number
}

/** What there is to do, in one cheap query. */
export async function readWork(db: Database) {
  const { rows } = await sql<
    Record<'isOpen' | 'mayBegin' | 'isListing' | 'hasDueHosts' | 'hasRevs', boolean>
  >`
    select asked_at is not null or (started_at is not null and finished_at is null) as "isOpen",
      coalesce(asked_at < now() - ${SETTLE}, false) and ${IS_MOVING} is not true as "mayBegin",
      listed_through < last_actor as "isListing",
      exists (select from sweep_host where due_at <= now()) as "hasDueHosts", exists (select from host_rev) as "hasRevs"
    from sweep
  `.execute(db)
  return rows[0]
}

/**
 * Begins the sweep that was asked for, replacing the last. Returns its reason, or undefined if another
 * process began it.
 */
export function beginSweep(db: Database): Promise<string | undefined> {
  return db.transaction().execute(async (tx) => {
    const { rows } = await sql<{ reason: string }>`
      update sweep set number = number + 1, reason = asked_reason, asked_reason = null, asked_at = null,
        started_at = now(), finished_at = null, listed_through = 0, last_actor = (select coalesce(max(id), 0) from actor),
        total = 0, behind = 0, changed = 0
      where asked_at < now() - ${SETTLE} returning reason
    `.execute(tx)
    if (rows[0]) await executeAll(tx, [sql`delete from sweep_host`, sql`delete from unswept`])
    return rows[0]?.reason
  })
}

/**
 * Adds the next page of accounts to `unswept`. It skips an account that has only a status, since nothing of
 * it is served.
 */
export async function listUnswept(db: Database): Promise<void> {
  await keyedTransaction(db, async (tx) => {
    const { rows } = await sql<{ number: number; after: number; through: number }>`
      select number, listed_through as after, coalesce((
        select id from actor where id > listed_through and id <= last_actor order by id offset ${PAGE} limit 1
      ), last_actor) as through
      from sweep where listed_through < last_actor for update
    `.execute(tx)
    if (!rows[0]) return
    const { number, after, through } = rows[0]
    await sql`
      with added as (
        insert into unswept (actor, host) select id, ${hostOf('a.id')} from actor a
        where id > ${after} and id <= ${through} and active is not null and not excluded
          and (rev is not null or (select true from identity where actor = a.id))
        returning host
      ), hosts as (
        insert into sweep_host (host, sweep, remaining) select host, ${number}, count(*) from added group by host
        on conflict (host) do update set remaining = sweep_host.remaining + excluded.remaining
      )
      update sweep set listed_through = ${through}, total = total + (select count(*) from added)
    `.execute(tx)
  })
}

export async function claimHosts(db: Database, count: number): Promise<SweepHost[]> {
  const { rows } = await sql<SweepHost>`
    update sweep_host set due_at = now() + ${LEASE} where host = any(array(
      select host from sweep_host where due_at <= now() and (select listed_through >= last_actor from sweep)
      order by due_at limit ${count} for update skip locked
    )) returning host, sweep, remaining, is_listing as "isListing", cursor, pages, found, idle_turns as "idleTurns"
  `.execute(db)
  return rows
}

/**
 * Runs `settle`, which removes repos from `unswept` and returns the host's new state, and saves that state in
 * the same transaction. Does nothing if the sweep was replaced or cancelled. With no `afterMs`, this process
 * keeps its lease.
 */
export function saveHost(
  db: Database,
  { host, sweep }: SweepHost,
  settle: (tx: Database, remaining: number) => Promise<SweepHost & { afterMs?: number }>,
) {
  return keyedTransaction(db, async (tx) => {
    const { rows } = await sql<{ remaining: number }>`
      select remaining from sweep_host where (host, sweep) = (${host}, ${sweep}) for update
    `.execute(tx)
    if (!rows[0]) return undefined
    const next = await settle(tx, rows[0].remaining)
    const wait =
      next.afterMs === undefined ? LEASE : sql`${Math.ceil(next.afterMs)} * interval '1 millisecond'`
    await (next.remaining <= 0
      ? sql`delete from sweep_host where host = ${host}`
      : sql`update sweep_host set remaining = ${next.remaining}, is_listing = ${next.isListing}, cursor = ${next.cursor},
          pages = ${next.pages}, found = ${next.found}, idle_turns = ${next.idleTurns}, due_at = now() + ${wait}
        where host = ${host}`
    ).execute(tx)
    return next
  })
}

/** Ends the sweep if only unreachable hosts are left. Returns its counts if it ended. */
export async function finishSweep(db: Database) {
  const { rows } = await sql<{ total: number; behind: number; changed: number }>`
    update sweep set finished_at = now()
    where started_at is not null and finished_at is null and listed_through >= last_actor
      and not exists (select from sweep_host where idle_turns < ${UNREACHABLE_TURNS})
      and not exists (select from host_rev where is_of_sweep)
    returning total, behind, changed
  `.execute(db)
  return rows[0]
}

export async function isUnswept(db: Database, actor: number): Promise<boolean> {
  return (await sql`select from unswept where actor = ${actor}`.execute(db)).rows.length > 0
}

export async function countInSweep(db: Database, column: 'behind' | 'changed', count: number): Promise<void> {
  if (count > 0) await sql`update sweep set ${sql.ref(column)} = ${sql.ref(column)} + ${count}`.execute(db)
}
