import type { Database } from '@skyweir/db'
import { whichAreWithheld } from '@skyweir/labels'
import { pause } from '@skyweir/runtime'
import { findInLog, type LogRow, readChanges, readLogBounds } from '@skyweir/store'
import { LRUCache } from 'lru-cache'
import { eventsOf, type FeedEvent } from './events.ts'
import { Liveness, withoutInactive } from './inactive.ts'

export const POLL_MS = 50
const PAGE_CHANGES = 1000
const CACHE_BYTES = 16_000_000
const CACHE_MS = 10_000

/** The change log no longer has what comes next. */
export class FellBehind extends Error {
  override name = 'FellBehind'
}

/**
 * The change log, for any number of readers in one process. Readers that ask for the rows after the same id share one
 * query and one cached page. Readers that keep up all end at the newest id, so together they cost about as much as one.
 */
export class ChangeFeed {
  private readonly db: Database
  private readonly reading = new Map<number, Promise<LogRow[]>>()
  private readonly pages = new LRUCache<number, LogRow[]>({
    maxSize: CACHE_BYTES,
    ttl: CACHE_MS,
    sizeCalculation: (rows) => rows.reduce((sum, { bytes }) => sum + bytes, 1000),
  })
  private readonly vetted = new WeakMap<LogRow[], { until: number; events: Promise<FeedEvent[]> }>()

  constructor(db: Database) {
    this.db = db
  }

  /** For when a connection is lost: Postgres may come back from a backup, without the rows that are cached here. */
  forgetPages(): void {
    this.pages.clear()
  }

  async head(): Promise<number> {
    return (await readLogBounds(this.db)).head
  }

  /** Turns a `time_us` cursor into the row id to read after. A cursor of 0 means the oldest row that is kept. */
  async seek(timeUs: number): Promise<number> {
    const { afterId, prunedThroughUs } = await findInLog(this.db, timeUs)
    if (timeUs > 0 && timeUs < prunedThroughUs)
      throw new FellBehind(`the change log has lost what came up to ${prunedThroughUs}`)
    return afterId
  }

  /** The next rows after an id, if there are any yet. They are shared, and must not be changed. */
  async read(after: number): Promise<LogRow[]> {
    const known = this.pages.get(after) ?? this.reading.get(after)
    if (known) return known
    const reading = this.load(after).finally(() => this.reading.delete(after))
    this.reading.set(after, reading)
    return reading
  }

  /** A page of events at a time, without those that are withheld. */
  async *follow(after: number, signal: AbortSignal): AsyncGenerator<FeedEvent[]> {
    const liveness = new Liveness()
    for (let at = after; !signal.aborted; ) {
      const rows = await this.read(at)
      if (rows.length === 0) liveness.noteCaughtUp()
      else if (liveness.isLive) yield await this.vet(rows)
      else yield await withoutInactive(this.db, await this.vet(rows))
      at = rows.at(-1)?.id ?? at
      if (rows.length === 0) await pause(POLL_MS, signal)
    }
  }

  /** A page's events, less those that are taken down. A takedown must hold at once, so readers share the result only for a moment. */
  private vet(rows: LogRow[]): Promise<FeedEvent[]> {
    const known = this.vetted.get(rows)
    if (known && performance.now() < known.until) return known.events
    const all = rows.flatMap(eventsOf)
    const events = whichAreWithheld(this.db, all, ({ target }) => target).then((withheld) =>
      withheld.size === 0 ? all : all.filter((event) => !withheld.has(event)),
    )
    this.vetted.set(rows, { until: performance.now() + POLL_MS / 2, events })
    return events
  }

  private async load(after: number): Promise<LogRow[]> {
    const rows = await readChanges(this.db, after, PAGE_CHANGES).catch((error) => {
      this.forgetPages()
      throw error
    })
    // A hole in the ids is either a transaction that failed, or rows that were pruned. The bounds are read after the
    // rows, so that pruning between the two reads is noticed.
    if (rows[0]?.id !== after + 1 && (await readLogBounds(this.db)).prunedThroughId > after) {
      throw new FellBehind(
        'changes that had not been read have left the change log, which keeps CHANGE_LOG_HOURS',
      )
    }
    this.pages.set(after, rows, { ttl: rows.length > 0 ? CACHE_MS : POLL_MS / 2 })
    return rows
  }
}
