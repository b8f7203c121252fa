import { isDid } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { Database } from './database.ts'
import { listExcluded, replaceExcluded } from './exclusions.ts'
import { routine } from './prepared.ts'
import { PRIORITY, wantEach } from './wants.ts'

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
  /** The collections that circles are read from, which `collections` cannot leave out. */
  needed: string[]
  excludesAccounts: boolean
}

const RULES = ['mode', 'signals', 'collections', 'excludes'] as const

export function matches(patterns: readonly string[], nsid: string): boolean {
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? nsid.startsWith(pattern.slice(0, -1)) : nsid === pattern,
  )
}

export function stores({ collections, excludes, needed }: Filter, nsid: string): boolean {
  return (
    !matches(excludes, nsid) &&
    (collections.length === 0 || matches(collections, nsid) || needed.includes(nsid))
  )
}

/** Whether any collection is left out. */
export function isNarrowed({ collections, excludes }: Filter): boolean {
  return collections.length + excludes.length > 0
}

export async function readFilter(db: Database): Promise<Filter> {
  const { rows } = await routine(sql<Filter>`
    select mode, signals, collections, excludes, array(select distinct collection from circle) as needed,
      excludes_accounts as "excludesAccounts"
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
  const after = { ...before, ...rules, excludes: rules.excludes.filter((name) => !isDid(name)) }
  const { mode, signals, collections, excludes } = after
  await sql`update filter set mode = ${mode}, signals = ${signals}, collections = ${collections}, excludes = ${excludes}`.execute(
    tx,
  )
  // A pattern, read as a name, stands for all that it matches and no narrower pattern does.
  const samples = ['*', ...[before, after].flatMap((filter) => [...filter.collections, ...filter.excludes])]
  if (samples.some((nsid) => stores(after, nsid) && !stores(before, nsid))) {
    await wantEach(tx, 'repo', sql`select actor from tracked`, PRIORITY.background)
  }
  return readFilterRules(tx)
}
