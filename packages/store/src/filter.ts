import { sql } from 'kysely'
import type { Database } from './database.ts'
import { routine } from './prepared.ts'
import { PRIORITY, wantEach } from './wants.ts'

export interface FilterRules {
  mode: 'full' | 'filter'
  signals: string[]
  /** Empty means all. */
  collections: string[]
  excludes: string[]
}

/** The rules, and the collections that circles are read from, which `collections` cannot leave out. */
export interface Filter extends FilterRules {
  needed: string[]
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

export async function readFilter(db: Database): Promise<Filter> {
  const { rows } = await routine(sql<Filter>`
    select mode, signals, collections, excludes, array(select distinct collection from circle) as needed from filter
  `).execute(db)
  if (!rows[0]) throw new Error('the filter table has lost its row')
  return rows[0]
}

/** If more is stored afterwards, every tracked repo is backfilled for it. */
export function updateFilter(
  db: Database,
  change: (rules: FilterRules) => Partial<FilterRules>,
): Promise<Filter> {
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
): Promise<Filter> {
  const before = await readFilter(tx)
  const after = { ...before, ...change(before) }
  const { mode, signals, collections, excludes } = after
  await sql`update filter set mode = ${mode}, signals = ${signals}, collections = ${collections}, excludes = ${excludes}`.execute(
    tx,
  )
  // A pattern, read as a name, stands for all that it matches and no narrower pattern does.
  const samples = ['*', ...[before, after].flatMap((filter) => [...filter.collections, ...filter.excludes])]
  if (samples.some((nsid) => stores(after, nsid) && !stores(before, nsid))) {
    await wantEach(tx, 'repo', sql`select actor from tracked`, PRIORITY.background)
  }
  return after
}
