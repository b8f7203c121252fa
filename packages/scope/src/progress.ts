// How far each viewer's set-up has come, counted from the fetch requests for its repo, its follows and its
// lists.
import { COLLECTION, type Database, keyedTransaction } from '@skyweir/db'
import { sql } from 'kysely'
import { listsOf } from './lists.ts'
import { viewerGroup } from './tracking.ts'

const FAILURES_SHOWN = 20

/** The fetches that are neither `done` nor `failed` are waiting. */
export interface FetchCount {
  total: number
  done: number
  failed: number
}

export interface ViewerProgress {
  /**
   * `ready` once no fetch is waiting, even if some failed. `failed` if the viewer's own repo could not be
   * fetched.
   */
  state: 'fetching' | 'ready' | 'failed'
  repo: 'waiting' | 'done' | 'failed'
  follows: FetchCount
  lists: FetchCount
  /** The search for earlier followers, which needs `HINT_APPVIEW_URL`. `state` does not wait for it. */
  followers: 'off' | 'searching' | 'done'
}

export interface Viewer extends ViewerProgress {
  did: string
  handle: string | null
  /** The first few repos and lists whose last fetch failed. */
  failures: { subject: string; error: string; willRetry: boolean }[]
}

/** A name in `VIEWERS` that is not a viewer yet. */
export interface UnresolvedViewer {
  name: string
  /** Null before the first try has ended. */
  error: string | null
  nextRetry: Date
}

export interface ViewerListing {
  viewers: Viewer[]
  unresolved: UnresolvedViewer[]
}

/** All viewers together, with no names. An account or a list counts once for each viewer that needs it. */
export interface ViewerTotals {
  total: number
  ready: number
  failed: number
  unresolved: number
  follows: FetchCount
  lists: FetchCount
}

export interface ViewerRow {
  actor: number
  did: string
  handle: string | null
  /** As a hydrator last saved it. */
  progress: ViewerProgress | null
  hasFoundFollowers: boolean
}

export const VIEWER_COLUMNS = sql`actor, progress, followers_due_at is null as "hasFoundFollowers",
  (select did from actor where id = viewer.actor), (select handle from identity where identity.actor = viewer.actor)`

/** Counts each viewer's progress now, for the admin routes and `skyweir viewers`. */
export async function describeViewers(db: Database): Promise<ViewerListing> {
  // Unresolved names are read first, so that a name that is resolved meanwhile is not missing from both
  // lists.
  const unresolved = await sql<UnresolvedViewer>`
    select name, error, due_at as "nextRetry" from viewer_seed where due_at is not null order by name
  `.execute(db)
  const { rows } = await sql<ViewerRow>`select ${VIEWER_COLUMNS} from viewer order by handle, did`.execute(db)
  const viewers: Viewer[] = []
  for (const row of rows) {
    const viewer = await countProgress(db, row, (row.progress?.followers ?? 'off') !== 'off')
    // Only a hydrator knows whether followers are searched for, so a viewer is not ready before one has seen it.
    viewers.push(row.progress ? viewer : { ...viewer, state: 'fetching' })
  }
  return { viewers, unresolved: unresolved.rows }
}

/**
 * Adds up the progress that a hydrator last saved, so the cost does not grow with the follows. Null if there
 * are no viewers.
 */
export async function readViewerTotals(db: Database): Promise<ViewerTotals | null> {
  const { rows } = await sql<{ saved: (ViewerProgress | null)[]; unresolved: number }>`
    select (select coalesce(jsonb_agg(progress), '[]') from viewer) as saved,
      (select count(*) from viewer_seed where due_at is not null) as unresolved
  `.execute(db)
  const { saved = [], unresolved = 0 } = rows[0] ?? {}
  if (saved.length + unresolved === 0) return null
  const sum = (part: 'follows' | 'lists') => {
    const of = (name: keyof FetchCount) => saved.reduce((all, one) => all + (one?.[part][name] ?? 0), 0)
    return { total: of('total'), done: of('done'), failed: of('failed') }
  }
  const count = (state: ViewerProgress['state']) => saved.filter((one) => one?.state === state).length
  return {
    total: saved.length + unresolved,
    ready: count('ready'),
    failed: count('failed'),
    unresolved,
    follows: sum('follows'),
    lists: sum('lists'),
  }
}

export async function countProgress(db: Database, row: ViewerRow, seeksFollowers: boolean): Promise<Viewer> {
  const { did, handle, hasFoundFollowers } = row
  const parts = await keyedTransaction(db, (tx) => countFetches(tx, row))
  const countOf = (name: Part): FetchCount => {
    const { total = 0, done = 0, failed = 0 } = parts.find(({ part }) => part === name) ?? {}
    return { total, done, failed }
  }
  const own = countOf('own')
  const isWaiting = parts.some(({ total, done, failed }) => done + failed < total)
  return {
    did,
    handle,
    state: own.failed ? 'failed' : isWaiting ? 'fetching' : 'ready',
    repo: own.failed ? 'failed' : own.done ? 'done' : 'waiting',
    follows: countOf('follows'),
    lists: countOf('lists'),
    followers: !seeksFollowers ? 'off' : hasFoundFollowers ? 'done' : 'searching',
    failures: parts.flatMap(({ failures }) => failures ?? []).slice(0, FAILURES_SHOWN),
  }
}

type Part = 'own' | 'follows' | 'lists'

/** Counts a viewer's fetches in three rows, in this order: its own repo, its lists and its follows. */
async function countFetches(tx: Database, { actor, did }: ViewerRow) {
  const { rows } = await sql<FetchCount & { part: Part; failures: Viewer['failures'] | null }>`
    with needed (part, kind, actor, path) as (
      select 'own', 'repo', ${actor}::bigint, ''
      union all select distinct 'follows', 'repo', subject_actor, '' from edge
        where actor = ${actor} and collection = ${sql.lit(COLLECTION.follow)} and subject_actor <> actor
      union all select 'lists', 'list', actor, path from (${listsOf(sql`${actor}`)}) list
    ), judged as (
      select part, case when n.kind = 'repo' then did else 'at://' || did || '/' || n.path end as subject,
        coalesce(barred, error) as error, case
          when barred is not null then 'failed'
          -- An account that is not tracked yet may have a fetch from an earlier time, which says nothing.
          when n.kind = 'repo' and not exists (select from tracked where (actor, reason) = (n.actor, ${viewerGroup(did)}))
            then 'waiting'
          when state = 'missing' then 'failed'
          else coalesce(state, 'waiting')
        end as state
      from needed n join actor a on a.id = n.actor
      left join fetch_request w on (w.actor, w.kind, w.path) = (n.actor, n.kind, n.path), lateral (
        select case when excluded then 'the filter excludes the account'
          when n.kind = 'list' and not active then 'its owner is ' || coalesce(status, 'inactive') end as barred
      ) reason
    )
    select part, count(*) as total, count(*) filter (where state = 'done') as done,
      count(*) filter (where state = 'failed') as failed,
      to_json((
        array_agg(json_build_object('subject', subject, 'error', error, 'willRetry', state = 'waiting') order by subject)
        filter (where state <> 'done' and error is not null)
      )[1:${sql.lit(FAILURES_SHOWN)}]) as failures
    from judged group by part order by part desc
  `.execute(tx)
  return rows
}
