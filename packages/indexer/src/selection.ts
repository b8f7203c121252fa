import { parseRecordPath, type RecordUri } from '@skyweir/protocol'
import {
  type Database,
  type Filter,
  matches,
  type RecordWrite,
  readFilter,
  readStanding,
  stores,
  track,
  whichAreStored,
} from '@skyweir/store'
import type { Opened } from './entry/opened.ts'

/** Applies the filter to one batch: to whole entries before they are verified, and to records afterwards. */
export class Selection {
  private readonly db: Database
  private readonly filter: Filter
  /** Entries of untracked accounts that are let in: for a signal, or for the records that they may change. */
  private readonly signals = new Set<Opened>()
  private readonly revisions = new Map<Opened, Set<string>>()

  private constructor(db: Database, filter: Filter) {
    this.db = db
    this.filter = filter
  }

  static async load(db: Database): Promise<Selection> {
    return new Selection(db, await readFilter(db))
  }

  get takesEveryAccount(): boolean {
    return this.filter.mode === 'full'
  }

  /** Marks the entries that are not wanted, so that no more is spent on them. */
  async chooseEntries(batch: Opened[]): Promise<void> {
    const readable = batch.filter(({ did, hold }) => did !== null && !hold)
    const standing = await readStanding(this.db, [...new Set(readable.map(({ did }) => did ?? ''))])
    const candidates: (RecordUri & { opened: Opened })[] = []
    for (const opened of readable) {
      const did = opened.did ?? ''
      const isKnown = standing.has(did)
      // An account that is in the index at all, through hydration, must still be hidden or renamed in time.
      if (
        standing.get(did) === 'tracked' ||
        (isKnown && (opened.type === '#account' || opened.type === '#identity'))
      )
        continue
      opened.isFiltered = true
      for (const { action, path } of opened.ops) {
        const record = parseRecordPath(path)
        if (!record) continue
        if (action !== 'delete' && this.isSignal(record.collection)) this.signals.add(opened)
        else if (action !== 'create' && isKnown) candidates.push({ did, ...record, opened })
      }
    }
    // Likewise, a record that was hydrated must follow its edits and its deletion.
    for (const { opened, collection, rkey } of await whichAreStored(this.db, candidates)) {
      this.revisions.set(opened, (this.revisions.get(opened) ?? new Set()).add(`${collection}/${rkey}`))
    }
    for (const opened of [...this.signals, ...this.revisions.keys()]) opened.isFiltered = false
  }

  /** Drops the records that are not to be stored, and tracks those who signalled, now that it is known they did. */
  async chooseRecords(batch: Opened[]): Promise<void> {
    const { collections, excludes } = this.filter
    const signalled = [...this.signals].flatMap(({ event, hold }) => (event && !hold ? [event.did] : []))
    await track(this.db, [...new Set(signalled)], 'signal')
    if (collections.length + excludes.length + this.revisions.size === 0) return
    const stillStored = await this.findStillStored(batch)
    for (const opened of batch) {
      const { event } = opened
      if (event?.kind !== 'commit') continue
      const only = this.signals.has(opened) ? undefined : this.revisions.get(opened)
      // The rest of this account's commits are not followed, so its chain is not either.
      if (only) event.link = null
      const isWanted = (write: RecordWrite) =>
        (stores(this.filter, write.collection) || stillStored.has(write)) &&
        (only?.has(`${write.collection}/${write.rkey}`) ?? true)
      opened.filteredRecords = event.writes.filter((write) => !isWanted(write))
      event.writes = event.writes.filter(isWanted)
    }
  }

  /** A record that was labelled, or stored before its collection was left out, must follow its edits and deletion. */
  private async findStillStored(batch: Opened[]): Promise<Set<RecordWrite>> {
    const candidates = batch.flatMap(({ event }) =>
      (event?.kind === 'commit' ? event.writes : [])
        .filter(({ action, collection }) => action !== 'create' && !stores(this.filter, collection))
        .map((write) => ({ ...write, did: event?.did ?? '', write })),
    )
    return new Set((await whichAreStored(this.db, candidates)).map(({ write }) => write))
  }

  private isSignal(nsid: string): boolean {
    return matches(this.filter.signals, nsid) && !matches(this.filter.excludes, nsid)
  }
}
