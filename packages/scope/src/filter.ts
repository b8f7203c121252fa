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

/** The rules as each batch reads them. The excluded DIDs may be many, and are not among its `excludes`. */
export interface Filter extends FilterRules {
  /** The collections that groups and viewers need, which `collections` cannot leave out. */
  needed: string[]
  excludesAccounts: boolean
  /** The DIDs that a personal AppView is for. */
  viewers: string[]
}

const idsOf = (...kinds: (keyof typeof COLLECTION)[]) =>
  sql.join(kinds.map((kind) => sql.lit(COLLECTION[kind])))

/** What says which lists a viewer subscribes to, and who is on them. */
const SUBSCRIBED = idsOf('listBlock', 'list', 'listItem')
/** What filter mode keeps of strangers for a viewer. A backfill would remove any of it that `collections` left out. */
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

/** If more is stored afterwards, every tracked repo is backfilled for it. */
export function updateFilter(
  db: Database,
  change: (rules: FilterRules) => Partial<FilterRules>,
): Promise<FilterRules> {
  return db.transaction().execute(async (tx) => {
    await sql`select from filter for update`.execute(tx)
    return replaceFilter(tx, change)
  })
}

/** Applies each setting that is given and differs from when it was last given. */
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
  // A pattern, read as a name, stands for all that it matches and no narrower pattern does.
  const patterns = [before, after].flatMap((filter) => [...filter.collections, ...filter.excludes])
  if (['*', ...patterns, ...after.needed].some((nsid) => stores(after, nsid) && !stores(before, nsid))) {
    await requestForEach(tx, 'repo', sql`select actor from tracked`, PRIORITY.background)
  }
}
