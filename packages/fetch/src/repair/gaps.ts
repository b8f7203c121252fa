// Turns gaps into fetch requests, as far as `REPAIR` and `REPAIR_MAX_PER_DAY` allow.

import { type Database, nsidOf } from '@skyweir/db'
import { hostOf, PRIORITY, REOPEN } from '@skyweir/fetch-request'
import type { Ingest } from '@skyweir/indexer'
import { abandonChain } from '@skyweir/store'
import { sql } from 'kysely'

const AT_ONCE = 1000
/**
 * In filter mode, an untracked repo is repaired by fetching each stored record again. With more than this, it
 * is backfilled.
 */
const MAX_RECHECKS = 500

interface Broken {
  id: number
  did: string
  isWhole: boolean
}

const IS_TRACKED = sql`exists (select from tracked where actor = a.id)`
/** The active repos in `repo_gaps` that are neither being repaired nor in the delay that follows a repair. */
const DUE = sql`
  from repo_gaps join actor a using (did) left join fetch_request w on (w.actor, w.kind, w.path) = (a.id, 'repo', '')
  where a.active and not a.excluded and (w.id is null or (w.state <> 'waiting' and w.due_at <= now()))`
const NEXT_STREAK = sql`case when fetch_request.due_at < now() - interval '1 hour' then 1 else fetch_request.streak + 1 end`
const STORED = sql`(
  select collection, rkey from record where actor = a.id and cid is not null
  union all select collection, rkey from edge where actor = a.id and rev is not null
)`

/** Makes fetch requests for the repairs that are due. All hydrators share one daily budget. */
export async function requestRepairs({ writer, context }: Ingest): Promise<void> {
  const { REPAIR, REPAIR_MAX_PER_DAY } = context.settings
  const { rows } = await sql`select where exists (select from actor where gap_seq is not null)
    or exists (select from repair_budget where held + released > 0)`.execute(context.db)
  if (rows.length === 0) return
  const rechecked = await context.db.transaction().execute(async (tx) => {
    const budget = await lockBudget(tx)
    if (!budget) return []
    const repair = async (condition: unknown, limit: number) =>
      requestSome(tx, await findDue(tx, condition, limit))
    const room = REPAIR === 'on' ? Math.max(REPAIR_MAX_PER_DAY - budget.spent, 0) : 0
    // The operator chose the tracked repos, so the daily cap does not apply to them.
    if (REPAIR !== 'off') await repair(IS_TRACKED, AT_ONCE)
    const isCapped = REPAIR === 'off' ? sql`true` : sql`not ${IS_TRACKED}`
    const allowed = await repair(isCapped, Math.min(room, AT_ONCE))
    // A repo repaired record by record has no `repo` fetch request, so `DUE` would still find it. Leave it
    // out by id.
    const isOther = sql`${isCapped} and a.id <> all(${allowed.map(({ id }) => id)}::bigint[])`
    const released = await repair(isOther, Math.min(budget.released, AT_ONCE))
    const all = [...allowed, ...released]
    const isLeft = sql`${isCapped} and a.id <> all(${all.map(({ id }) => id)}::bigint[])`
    await sql`
      update repair_budget set spent = spent + ${allowed.length},
        released = ${released.length === AT_ONCE ? budget.released - AT_ONCE : 0},
        held = ${allowed.length < room ? 0 : sql`(select count(*) ${DUE} and ${isLeft})`},
        held_by = ${REPAIR === 'on' ? 'REPAIR_MAX_PER_DAY' : 'REPAIR'}
    `.execute(tx)
    return all.filter(({ isWhole }) => !isWhole)
  })
  for (const { did } of rechecked) await writer.amend(did, abandonChain)
}

/**
 * Backfills accounts that have returned from a deletion. Account events are not signed, so an account that is
 * deleted again and again waits longer each time, like a repo that keeps getting gaps.
 */
export async function requestReturned(db: Database, actors: number[]): Promise<void> {
  if (actors.length === 0) return
  await sql`
    insert into fetch_request (actor, kind, priority, host, streak)
    select a.id, 'repo', ${PRIORITY.live}, ${hostOf('a.id')}, 1 from actor a
    where id = any(${actors}::bigint[]) and not excluded order by id
    on conflict (actor, kind, path) do update set state = 'waiting', version = fetch_request.version + 1, attempts = 0,
      host = excluded.host, priority = least(fetch_request.priority, excluded.priority), requested_at = now(), streak = ${NEXT_STREAK},
      due_at = case when fetch_request.state in ('done', 'waiting') then fetch_request.due_at else now() end
  `.execute(db)
}

/** Locks the budget, and resets it if its day is over. Undefined while another process holds the lock. */
async function lockBudget(tx: Database) {
  const { rows } = await sql<{ spent: number; released: number; isOver: boolean }>`
    select spent, released, began_at < now() - interval '1 day' as "isOver" from repair_budget for update skip locked
  `.execute(tx)
  const [budget] = rows
  if (!budget?.isOver) return budget
  await sql`update repair_budget set began_at = now(), spent = 0`.execute(tx)
  return { ...budget, spent: 0 }
}

/** Repos that have never been tried come first, so that those that always fail cannot use up the budget. */
async function findDue(tx: Database, condition: unknown, limit: number): Promise<Broken[]> {
  if (limit === 0) return []
  const { rows } = await sql<Broken>`
    select id, did, (select mode from filter) = 'full' or ${IS_TRACKED}
      or exists (select from ${STORED} stored offset ${MAX_RECHECKS}) as "isWhole"
    from (select a.id, a.did ${DUE} and ${condition} order by w.due_at nulls first, a.id limit ${limit}) a
  `.execute(tx)
  return rows
}

/**
 * Makes the fetch requests. A repo that keeps getting gaps has a growing `streak`, which lengthens the delay
 * after each repair.
 */
async function requestSome(tx: Database, repos: Broken[]): Promise<Broken[]> {
  if (repos.length === 0) return repos
  const chosen = (isWhole: boolean) =>
    sql`unnest(${repos.filter((repo) => repo.isWhole === isWhole).map(({ id }) => id)}::bigint[]) a (id)`
  await sql`
    insert into fetch_request (actor, kind, priority, host)
    select a.id, 'repo', ${PRIORITY.live}, ${hostOf('a.id')} from ${chosen(true)} order by a.id
    on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0,
      streak = ${NEXT_STREAK}
  `.execute(tx)
  await sql`
    insert into fetch_request (actor, kind, path, priority, depth, host)
    select a.id, 'recheck', ${nsidOf('stored.collection')} || '/' || rkey,
      ${PRIORITY.background}, 1, ${hostOf('a.id')}
    from ${chosen(false)}, lateral ${STORED} stored order by 1, 3
    on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0, rev = null
  `.execute(tx)
  return repos
}
