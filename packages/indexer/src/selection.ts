import { parseRecordPath, type RecordUri } from '@skyweir/protocol'
import {
  type Database,
  type Filter,
  isNarrowed,
  matches,
  type RecordWrite,
  readFilter,
  readStanding,
  stores,
  track,
  whichAreExcluded,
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

  /** Whether no entry is filtered for whose it is or for what it holds. */
  get takesAll(): boolean {
    const { filter } = this
    return filter.mode === 'full' && !isNarrowed(filter) && !filter.excludesAccounts
  }

  /** Marks the entries that are not wanted, so that no more is spent on them. `findKnown` is for a full index. */
  async chooseEntries(batch: Opened[], findKnown: (dids: string[]) => Promise<Set<string>>): Promise<void> {
    if (this.filter.excludesAccounts) await this.leaveOutExcluded(batch)
    const readable = batch.filter(({ did, hold, isFiltered }) => did !== null && !hold && !isFiltered)
    if (this.filter.mode === 'filter') await this.leaveOutUntracked(readable)
    else if (isNarrowed(this.filter)) await this.leaveOutBystanders(readable, findKnown)
  }

  private async leaveOutExcluded(batch: Opened[]): Promise<void> {
    const excluded = await whichAreExcluded(
      this.db,
      batch.flatMap(({ did }) => did ?? []),
    )
    for (const opened of batch) if (excluded.has(opened.did ?? '') && !opened.hold) opened.isFiltered = true
  }

  /**
   * An account is of no interest until it writes something that is wanted. From then on all its commits are read, so
   * that its chain has no gaps. Its status is kept regardless, since another worker may have that first record.
   */
  private async leaveOutBystanders(readable: Opened[], findKnown: (dids: string[]) => Promise<Set<string>>) {
    const isWanted = ({ path }: Opened['ops'][number]) => stores(this.filter, path.split('/', 1)[0] ?? '')
    const writers = new Set(readable.filter(({ ops }) => ops.some(isWanted)).map(({ did }) => did))
    const others = readable.filter(({ did }) => !writers.has(did))
    if (others.length === 0) return
    const known = await findKnown(others.map(({ did }) => did ?? ''))
    for (const opened of others) {
      if (known.has(opened.did ?? '')) continue
      if (opened.type === '#account') opened.isBystander = true
      else opened.isFiltered = true
    }
  }

  private async leaveOutUntracked(readable: Opened[]): Promise<void> {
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
    const signalled = [...this.signals].flatMap(({ event, hold, waits }) =>
      event && !hold && !waits ? [event.did] : [],
    )
    await track(this.db, [...new Set(signalled)], 'signal')
    if (!isNarrowed(this.filter) && this.revisions.size === 0) return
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
