import type { Database } from '@skyweir/db'
import { listFollowedDids, readFilter } from '@skyweir/scope'

const MAX_COLLECTIONS = 100
const MAX_DIDS = 10_000
/** Asked for when no account is tracked, since an empty list would mean everyone. */
const NOBODY = 'did:web:nobody.invalid'

/** What Jetstream is asked for. An empty list means all. */
export interface Wanted {
  collections: string[]
  dids: string[]
}

/** As much of the filter as Jetstream can apply. Workers apply all of it, so asking for too much does no harm. */
export async function readWanted(db: Database): Promise<Wanted> {
  const { mode, signals, collections, needed, viewers } = await readFilter(db)
  const isFiltered = mode === 'filter'
  const names =
    collections.length === 0
      ? []
      : [...new Set([...collections, ...needed, ...(isFiltered ? signals : [])])].sort()
  // A signal may come from anyone, and so may a record that points at a viewer.
  const dids =
    isFiltered && signals.length + viewers.length === 0 ? await listFollowedDids(db, MAX_DIDS) : undefined
  return {
    collections: names.length > MAX_COLLECTIONS ? [] : names,
    dids: dids?.length === 0 ? [NOBODY] : (dids ?? []),
  }
}
