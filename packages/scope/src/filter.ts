// The filter, which is one row in Postgres that says which accounts and collections are stored.

import { COLLECTION, type Database, routine } from '@skyweir/db'
import { PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { isDid, matchesCollection } from '@skyweir/protocol'
import { sql } from 'kysely'
import { listExcluded, replaceExcluded } from './exclusions.ts'

export interface FilterRules {
  mode: 'full' | 'filter'
  signals: string[]
  /** Empty means all. */
  collections: string[]
  /** Patterns of collections, and DIDs. */
  excludes: string[]
}

/**
 * The filter as each batch reads it. Here `excludes` has only collections, since the excluded DIDs may be
 * thousands.
 */
export interface Filter extends FilterRules {
  /**
   * The collections that tracked groups and viewers need. They are stored even if `collections` leaves them
   * out.
   */
  needed: string[]
  excludesAccounts: boolean
  /** The DIDs that a personal AppView is for. */
  viewers: string[]
}

const idsOf = (...kinds: (keyof typeof COLLECTION)[]) =>
  sql.join(kinds.map((kind) => sql.lit(COLLECTION[kind])))

/** The collections that say which lists a viewer subscribes to, and who is on those lists. */
const SUBSCRIBED = idsOf('listBlock', 'list', 'listItem')
/**
 * The collections in which filter mode keeps untracked accounts' records for a viewer, such as a like of the
 * viewer's post. They must count as needed, or a backfill would remove those that `collections` leaves out.
 */
const KEPT_OF_STRANGERS = idsOf(
  'post',
  'like',
  'repost',
  'follow',
  'block',
  'verification',
  'profile',
  'threadgate',
  'postgate',
)

const RULES = ['mode', 'signals', 'collections', 'excludes'] as const

export function stores({ collections, excludes, needed }: Filter, nsid: string): boolean {
  return (
    !matchesCollection(excludes, nsid) &&
    (collections.length === 0 || matchesCollection(collections, nsid) || needed.includes(nsid))
  )
}

/** Whether any collection is left out. */
export function isNarrowed({ collections, excludes }: Filter): boolean {
  return collections.length + excludes.length > 0
}

export async function readFilter(db: Database): Promise<Filter> {
  const { rows } = await routine(sql<Filter>`
    select mode, signals, collections, excludes, excludes_accounts as "excludesAccounts",
      array(select (select did from actor where id = viewer.actor) from viewer) as viewers,
      array(
        select collection from tracked_group union select nsid from collection where exists (select from viewer)
          and (id in (${SUBSCRIBED}) or (mode = 'filter' and id in (${KEPT_OF_STRANGERS})))
      ) as needed
    from filter
  `).execute(db)
  if (!rows[0]) throw new Error('the filter table has lost its row')
  return rows[0]
}

export async function readFilterRules(db: Database): Promise<FilterRules> {
  const { mode, signals, collections, excludes } = await readFilter(db)
  return { mode, signals, collections, excludes: [...excludes, ...(await listExcluded(db)).sort()] }
}

/**
 * Changes the filter. If it then stores a collection that it did not before, every tracked repo is
 * backfilled.
 */
export function updateFilter(
  db: Database,
  change: (rules: FilterRules) => Partial<FilterRules>,
): Promise<FilterRules> {
  return db.transaction().execute(async (tx) => {
    await sql`select from filter for update`.execute(tx)
    return replaceFilter(tx, change)
  })
}

/**
 * Applies the settings `MODE`, `SIGNALS`, `COLLECTIONS` and `EXCLUDES`, each only if it differs from when it
 * was last given. So a restart does not undo a change made through the API.
 */
export async function seedFilter(db: Database, settings: Partial<FilterRules>): Promise<void> {
  if (RULES.every((name) => settings[name] === undefined)) return
  await db.transaction().execute(async (tx) => {
    const { rows } = await sql<{ seed: Partial<FilterRules> }>`select seed from filter for update`.execute(tx)
    const isNew = (name: keyof FilterRules) =>
      settings[name] && String(settings[name]) !== String(rows[0]?.seed[name])
    const changed = Object.fromEntries(RULES.filter(isNew).map((name) => [name, settings[name]]))
    await replaceFilter(tx, () => changed)
    await sql`update filter set seed = seed || ${JSON.stringify(changed)}::jsonb`.execute(tx)
  })
}

async function replaceFilter(
  tx: Database,
  change: (rules: FilterRules) => Partial<FilterRules>,
): Promise<FilterRules> {
  const before = await readFilter(tx)
  const current = await readFilterRules(tx)
  const rules = { ...current, ...change(current) }
  await replaceExcluded(tx, rules.excludes.filter(isDid))
  const { mode, signals, collections } = rules
  const excludes = rules.excludes.filter((name) => !isDid(name))
  await sql`update filter set mode = ${mode}, signals = ${signals}, collections = ${collections}, excludes = ${excludes}`.execute(
    tx,
  )
  await backfillIfWidened(tx, before)
  return readFilterRules(tx)
}

/** Backfills every tracked repo if the filter now stores a collection that it did not before. */
export async function backfillIfWidened(tx: Database, before: Filter): Promise<void> {
  const after = await readFilter(tx)
  // There are too many possible collections to test, so each pattern is tested as if it were an NSID. For
  // example, `app.bsky.*` stands in for the collections under `app.bsky` that no narrower pattern matches,
  // and `*` for the collections that no pattern matches.
  const patterns = [before, after].flatMap((filter) => [...filter.collections, ...filter.excludes])
  if (['*', ...patterns, ...after.needed].some((nsid) => stores(after, nsid) && !stores(before, nsid))) {
    await requestForEach(tx, 'repo', sql`select actor from tracked`, PRIORITY.background)
  }
}
