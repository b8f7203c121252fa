// Chooses which entries of untracked accounts are let in, in filter mode. It goes by what each entry claims, so that
// a filtered entry needs no key and no verification. An entry that is let in is then verified like any other.

import type { Database } from '@skyweir/db'
import { matchesCollection, parseRecordPath } from '@skyweir/protocol'
import { type Filter, readStanding, stores, whichAreStored } from '@skyweir/scope'
import type { BatchEntry } from '../batch-entry.ts'
import { findAttached, isAttachment } from './attached.ts'
import type { ClaimedOp } from './claimed-op.ts'
import { findPointing } from './pointing.ts'

export interface Admissions {
  /** Entries that are let in whole, since they get their account tracked. */
  signals: Set<BatchEntry>
  /** The other commits that are let in, each with the paths that it may write. */
  paths: Map<BatchEntry, Set<string>>
  /** The entries in `paths` that have a record that is kept for a viewer. */
  pointing: Set<BatchEntry>
  /**
   * Entries with something that was left out only because the index lacks its record or account, which may yet
   * arrive.
   */
  undecided: Set<BatchEntry>
}

/** Whether the op is wanted only if the index has something of its account: an edit, a delete, a profile or a gate. */
export function dependsOnIndex({ action, path }: BatchEntry['ops'][number]): boolean {
  return action !== 'create' || isAttachment(path)
}

export function isAboutAccount({ type }: BatchEntry): boolean {
  return type === '#account' || type === '#identity'
}

/** Marks as filtered each entry of an untracked account that has nothing that is wanted. */
export async function admitUntracked(
  db: Database,
  filter: Filter,
  entries: BatchEntry[],
): Promise<Admissions> {
  const standing = await readStanding(db, [...new Set(entries.map(({ did }) => did ?? ''))])
  const admitted: Admissions = {
    signals: new Set(),
    paths: new Map(),
    pointing: new Set(),
    undecided: new Set(),
  }
  const ops: ClaimedOp[] = []
  for (const decoded of entries) {
    const did = decoded.did ?? ''
    if (standing.get(did) === 'tracked') continue
    const isKnown = standing.has(did)
    // An account that is in the index at all must still follow its changes of status and handle.
    if (isAboutAccount(decoded)) {
      if (isKnown) continue
      admitted.undecided.add(decoded)
    }
    const claimed = decoded.ops.flatMap(({ action, path }, index) => {
      const record = parseRecordPath(path)
      return record ? { decoded, index, action, path, did, isKnown, ...record } : []
    })
    if (claimed.some((op) => isSignal(filter, op))) admitted.signals.add(decoded)
    else {
      decoded.isFiltered = true
      ops.push(...claimed)
    }
  }

  const storable = ops.filter(({ collection }) => stores(filter, collection))
  const [pointing, revising] = await Promise.all([
    findPointing(db, filter.viewers, storable),
    // A record that is stored must follow its edits and its deletion.
    whichAreStored(
      db,
      ops.filter(({ action, isKnown }) => action !== 'create' && isKnown),
    ),
  ])
  const kept = new Set([...pointing, ...revising, ...(await findAttached(db, storable, pointing))])
  for (const { decoded } of pointing) admitted.pointing.add(decoded)
  for (const op of ops) {
    const { decoded, path } = op
    if (kept.has(op)) {
      decoded.isFiltered = false
      admitted.paths.set(decoded, (admitted.paths.get(decoded) ?? new Set()).add(path))
    } else if (dependsOnIndex(op)) admitted.undecided.add(decoded)
  }
  return admitted
}

function isSignal({ signals, excludes }: Filter, { action, collection }: ClaimedOp): boolean {
  return (
    action !== 'delete' && matchesCollection(signals, collection) && !matchesCollection(excludes, collection)
  )
}
