import type { Database } from '@skyweir/db'
import {
  type Filter,
  isNarrowed,
  readFilter,
  stores,
  track,
  whichAreExcluded,
  whichAreStored,
} from '@skyweir/scope'
import type { RecordWrite } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import type { BatchEntry } from '../batch-entry.ts'
import type { QueuedEntry } from '../key-waits.ts'
import { Reordering } from './reordering.ts'
import { type Admissions, admitUntracked } from './untracked.ts'

/** Applies the filter to one batch: to whole entries before they are verified, and to records afterwards. */
export class IngestFilter {
  private readonly db: Database
  readonly filter: Filter
  /** Set only with viewers: without them, no event of an untracked account depends on another. */
  private readonly reordering: Reordering | undefined
  private admitted: Admissions = {
    signals: new Set(),
    paths: new Map(),
    pointing: new Set(),
    undecided: new Set(),
  }

  private constructor(db: Database, stream: EventStream, filter: Filter) {
    this.db = db
    this.filter = filter
    if (filter.mode === 'filter' && filter.viewers.length > 0) this.reordering = new Reordering(db, stream)
  }

  static async load(db: Database, stream: EventStream): Promise<IngestFilter> {
    return new IngestFilter(db, stream, await readFilter(db))
  }

  /** Whether no entry is filtered for whose it is or for what it holds. */
  get takesAll(): boolean {
    const { filter } = this
    return filter.mode === 'full' && !isNarrowed(filter) && !filter.excludesAccounts
  }

  /** Marks the entries that are not wanted, so that no more is spent on them. Only full mode calls `findKnown`. */
  async chooseEntries(
    batch: BatchEntry[],
    findKnown: (dids: string[]) => Promise<Set<string>>,
  ): Promise<void> {
    if (this.filter.excludesAccounts) await this.leaveOutExcluded(batch)
    const readable = batch.filter(({ did, hold, isFiltered }) => did !== null && !hold && !isFiltered)
    if (this.filter.mode === 'filter') await this.leaveOutUntracked(readable)
    else if (isNarrowed(this.filter)) await this.leaveOutBystanders(readable, findKnown)
  }

  private async leaveOutExcluded(batch: BatchEntry[]): Promise<void> {
    const excluded = await whichAreExcluded(
      this.db,
      batch.flatMap(({ did }) => did ?? []),
    )
    for (const decoded of batch)
      if (excluded.has(decoded.did ?? '') && !decoded.hold) decoded.isFiltered = true
  }

  /**
   * For full mode with only some collections. A bystander is an account that has written nothing in those, and its
   * events are filtered. Once it writes a wanted record, all its commits are read, so that its chain has no gaps. A
   * bystander's status is still kept, since another worker may be writing its first wanted record.
   */
  private async leaveOutBystanders(
    readable: BatchEntry[],
    findKnown: (dids: string[]) => Promise<Set<string>>,
  ) {
    const isWanted = ({ path }: BatchEntry['ops'][number]) => stores(this.filter, path.split('/', 1)[0] ?? '')
    const writers = new Set(readable.filter(({ ops }) => ops.some(isWanted)).map(({ did }) => did))
    const others = readable.filter(({ did }) => !writers.has(did))
    if (others.length === 0) return
    const known = await findKnown(others.map(({ did }) => did ?? ''))
    for (const decoded of others) {
      if (known.has(decoded.did ?? '')) continue
      if (decoded.type === '#account') decoded.isBystander = true
      else decoded.isFiltered = true
    }
  }

  private async leaveOutUntracked(readable: BatchEntry[]): Promise<void> {
    await this.reordering?.prepare(readable)
    this.admitted = await admitUntracked(this.db, this.filter, readable)
    this.reordering?.postpone(readable, this.admitted)
  }

  /** Runs after verification. Tracks the accounts that wrote to a signal collection, and drops the unwanted records. */
  async chooseRecords(batch: BatchEntry[]): Promise<void> {
    const { signals, paths } = this.admitted
    // A salvaged commit is no signal: it is signed, but its ops are only claimed.
    const signalled = [...signals].flatMap(({ event, hold, waits }) =>
      event?.kind === 'commit' && !hold && !waits && !(event.isIncomplete && event.writes.length === 0)
        ? [event.did]
        : [],
    )
    await track(this.db, [...new Set(signalled)], 'signal')
    if (!isNarrowed(this.filter) && paths.size === 0) return
    const stillStored = await this.findStillStored(batch)
    for (const decoded of batch) {
      const { event } = decoded
      if (event?.kind !== 'commit') continue
      const only = paths.get(decoded)
      const isWanted = (write: RecordWrite) =>
        (stores(this.filter, write.collection) || stillStored.has(write)) &&
        (only?.has(`${write.collection}/${write.rkey}`) ?? true)
      decoded.filteredRecords = event.writes.filter((write) => !isWanted(write))
      event.writes = event.writes.filter(isWanted)
      if (!only) continue
      // The rest of this account's commits are not followed, so its chain is not either.
      event.link = null
      // A record that is not wanted is no reason for a dead letter.
      decoded.ops = (decoded.badRecords ?? []).flatMap(({ path }) =>
        only.has(path) ? [] : { action: 'create', path },
      )
      decoded.badRecords = decoded.badRecords?.filter(({ path }) => only.has(path))
      decoded.lacking = decoded.lacking?.filter(({ collection, rkey }) => only.has(`${collection}/${rkey}`))
    }
  }

  /** To be called once the batch is written. Returns the entries that were filtered earlier, and may now be wanted. */
  async recall(batch: BatchEntry[]): Promise<QueuedEntry[]> {
    return (await this.reordering?.recall(batch, this.admitted)) ?? []
  }

  /** A record that was labelled, or stored before its collection was left out, must follow its edits and deletion. */
  private async findStillStored(batch: BatchEntry[]): Promise<Set<RecordWrite>> {
    const candidates = batch.flatMap(({ event }) =>
      (event?.kind === 'commit' ? event.writes : [])
        .filter(({ action, collection }) => action !== 'create' && !stores(this.filter, collection))
        .map((write) => ({ ...write, did: event?.did ?? '', write })),
    )
    return new Set((await whichAreStored(this.db, candidates)).map(({ write }) => write))
  }
}
