import type { Database } from '@skyweir/db'
import { catalogOf } from './changes.ts'
import { type FieldIndex, readFieldIndexes } from './field-indexes.ts'
import { readLexicons, readReindexing } from './tables.ts'

export interface ListedLexicon {
  nsid: string
  /** The type of its main definition, or `defs` if it has none. */
  type: string
  source: string
  /** Set until its stored records have been validated, linked and indexed. The total is null until it is counted. */
  indexing?: { done: number; total: number | null }
  indexes: Omit<FieldIndex, 'nsid'>[]
}

/** The registered lexicons, and any built-in lexicon that has indexed fields. */
export async function listLexicons(db: Database): Promise<ListedLexicon[]> {
  const stored = await readLexicons(db)
  const catalog = catalogOf(stored)
  const reindexing = await readReindexing(db)
  const indexes = await readFieldIndexes(db, catalog)
  const sources = new Map([
    ...indexes.map(({ nsid }) => [nsid, 'built in'] as const),
    ...stored.map(({ nsid, source }) => [nsid, source] as const),
  ])
  return [...sources.keys()].sort().map((nsid) => ({
    nsid,
    type: catalog.def(nsid)?.type ?? 'defs',
    source: sources.get(nsid) ?? '',
    indexing: reindexing.get(nsid),
    indexes: indexes.filter((index) => index.nsid === nsid).map(({ fields, state }) => ({ fields, state })),
  }))
}
