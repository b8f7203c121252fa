import type { Database } from '@skyweir/db'
import { whichAreWithheld } from '@skyweir/labels'
import { matchesCollection } from '@skyweir/protocol'
import { type Change, type LogRow, readActors } from '@skyweir/store'
import type { ChangeFeed } from '../change-feed.ts'
import { type Event, fromLogged, fromStored } from './change.ts'
import { PARTS, type Position } from './positions.ts'
import { readSnapshot, type SnapshotPage } from './snapshot.ts'

/** A share pauses while this many of its changes wait behind one that has not been acknowledged. */
const MAX_UNSETTLED = 10_000

export interface ConsumerFilter {
  collections: string[]
  accounts: boolean
}

/** An event for the caller. Without an event, it only moves the position past changes that were not wanted. */
export interface Delivery {
  event?: Event
  /** Where the share stands once this and all before it are acknowledged. */
  position: Position
  isAcked: boolean
}

/**
 * One part of a consumer's work, while this process has it. During the snapshot, it alternates between stored records
 * and the change log: it reads a page of records, delivers the log up to the moment of that read, and then delivers
 * the page. So a record is never followed by an older version of itself, and a long snapshot cannot fall off the log.
 */
export class Share {
  readonly part: number
  /** Set once the part is to be handed over, or its lock has been lost. Nothing more is delivered. */
  isClosing = false
  private settled: Position
  private read: Position
  private page: SnapshotPage | undefined
  private unsettled: Delivery[] = []
  private readonly db: Database
  private readonly feed: ChangeFeed
  private readonly filter: ConsumerFilter

  constructor(db: Database, feed: ChangeFeed, filter: ConsumerFilter, part: number, position: Position) {
    this.db = db
    this.feed = feed
    this.filter = filter
    this.part = part
    this.settled = position
    this.read = position
  }

  /** The position up to which everything is acknowledged. It stays the same object until it moves, which saves a write. */
  get position(): Position {
    const waiting = this.unsettled.findIndex(({ isAcked }) => !isAcked)
    const done = this.unsettled.splice(0, waiting < 0 ? this.unsettled.length : waiting)
    this.settled = done.at(-1)?.position ?? this.settled
    return this.settled
  }

  get isSettled(): boolean {
    return this.unsettled.every(({ isAcked }) => isAcked)
  }

  /** To be called for each delivery in turn, as it is made. */
  deliver(delivery: Delivery): void {
    if (!delivery.event && this.unsettled.at(-1)?.isAcked) this.unsettled.pop()
    this.unsettled.push(delivery)
    this.read = delivery.position
  }

  /** The deliveries after the last one made. Empty if there is nothing to do for now. */
  async next(): Promise<Delivery[]> {
    if (this.isClosing || this.unsettled.length >= MAX_UNSETTLED) return []
    const deliveries = await this.following()
    const withheld = await whichAreWithheld(this.db, deliveries, ({ event }) =>
      event?.action === 'put' ? { did: event.did, path: `${event.collection}/${event.rkey}` } : undefined,
    )
    return deliveries.map((delivery) =>
      withheld.has(delivery) ? { position: delivery.position, isAcked: true } : delivery,
    )
  }

  private async following(): Promise<Delivery[]> {
    const { logId, snapshot } = this.read
    if (snapshot)
      this.page ??= await readSnapshot(
        this.db,
        this.filter.collections,
        { part: this.part, of: PARTS },
        snapshot,
      )
    const { page } = this
    if (!page || logId < page.head) {
      const rows = await this.feed.read(logId)
      return this.fromLog(page ? rows.filter(({ id }) => id <= page.head) : rows)
    }
    this.page = undefined
    if (page.records.length === 0) return [{ position: { ...this.read, snapshot: null }, isAcked: true }]
    return page.records.map(({ record, active, cursor }) => ({
      event: fromStored(record, active),
      position: { ...this.read, snapshot: cursor },
      isAcked: false,
    }))
  }

  private async fromLog(rows: LogRow[]): Promise<Delivery[]> {
    const { collections, accounts } = this.filter
    const isWanted = (change: Change) =>
      change.kind === 'commit'
        ? matchesCollection(collections, change.collection)
        : change.kind === 'account' && accounts
    const dids = new Set(rows.flatMap(({ changes }) => changes.filter(isWanted).map(({ did }) => did)))
    const actors = dids.size > 0 ? await readActors(this.db, dids) : undefined
    const deliveries: Delivery[] = []
    let { logId, offset: start, snapshot } = this.read
    for (const { id, changes } of rows) {
      for (const [index, change] of changes.entries()) {
        const actor = actors?.get(change.did)
        if (
          index < start ||
          change.kind === 'identity' ||
          !isWanted(change) ||
          !actor ||
          actor.id % PARTS !== this.part
        )
          continue
        deliveries.push({
          event: fromLogged(change, actor.active),
          position: { logId, offset: index + 1, snapshot },
          isAcked: false,
        })
      }
      logId = id
      start = 0
    }
    if (rows.length > 0) deliveries.push({ position: { logId, offset: 0, snapshot }, isAcked: true })
    return deliveries
  }
}
