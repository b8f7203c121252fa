import { setTimeout as sleep } from 'node:timers/promises'
import type { Database } from '@skyweir/db'
import { describeError, type Log, persist, repeat, type SpareTime } from '@skyweir/runtime'
import { fromStream } from '@skyweir/source'
import { Consumer, type EventStream, isGroupMissing, type StreamEntry } from '@skyweir/stream'
import type { Indexer } from './indexer.ts'
import type { QueuedEntry } from './key-waits.ts'
import type { Outcomes } from './outcomes.ts'
import { claimParked } from './unapplied/parked.ts'
import { WaitingRoom } from './waiting-room.ts'

const MAX_CLAIM_INTERVAL_MS = 5000
const PARKED_MS = 250
/**
 * After a batch that was not full, the next read waits `least`, which saves many small transactions. Each entry that
 * is waiting for a key adds `perWaiting`, up to `most`. That extra wait ends as soon as a key arrives.
 */
const GAP_MS = { least: 20, most: 170, perWaiting: 2 }
/**
 * How long a worker waits for any key lookup to end, when its room is full or it is stopping. Then it parks the
 * entries.
 */
const PATIENCE_MS = 1000

export interface ConsumeOptions {
  db: Database
  stream: EventStream
  indexer: Pick<Indexer, 'indexReady'>
  outcomes: Outcomes
  spare: SpareTime
  log: Log
  consumerId: string
  batchSize: number
  parallel: number
  claimIdleMs: number
}

const isFromStream = ({ attempts }: QueuedEntry) => attempts === 0

/**
 * A worker's main loop: read, index, and only then acknowledge. An entry whose author's key is not known stays
 * pending in the `WaitingRoom`, and joins a later batch. Parked entries that are due come in through the same room.
 */
export class Consumption {
  private readonly options: ConsumeOptions
  private readonly consumer: Consumer
  private readonly underWay = new Set<Promise<void>>()
  private readonly room = new WaitingRoom()
  /** The ids of the pending entries that are in a batch or in the room, and so must not be read again. */
  private readonly held = new Set<string>()
  /** While set, this consumer's own pending entries after this id come before new ones. */
  private pendingAfter: string | undefined = '0'
  private claimAt = 0

  constructor(options: ConsumeOptions) {
    this.options = options
    this.consumer = new Consumer(options.stream, options.consumerId)
  }

  /** Once the signal is aborted, it finishes the entries that it has read, and returns. */
  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.options
    await Promise.all([
      repeat({ doing: 'reading the stream', log, signal }, () => this.step(signal)),
      repeat({ doing: 'retrying parked entries', log, signal }, () => this.admitParked()),
    ])
    await Promise.all(this.underWay)
    for (const giveUpAt = performance.now() + PATIENCE_MS; this.room.size > 0; ) {
      if (!(await this.room.untilReady(giveUpAt - performance.now()))) this.room.giveUp()
      await this.process(this.room.takeReady(this.options.batchSize), signal)
    }
    this.consumer.close()
  }

  private async step(signal: AbortSignal): Promise<number> {
    const { stream, parallel, batchSize } = this.options
    const { room, held } = this
    let read: StreamEntry[] = []
    try {
      if (room.isFull && !(await room.untilReady(PATIENCE_MS))) room.giveUp()
      const count = batchSize - room.readyCount
      if (count > 0 && !room.isFull) read = (await this.next(count)).filter(({ id }) => !held.has(id))
    } catch (error) {
      // A reply may have been lost, leaving entries pending that this worker never saw.
      this.pendingAfter = '0'
      if (!isGroupMissing(error)) throw error
      await stream.open()
    }
    for (const { id } of read) held.add(id)
    const batch = [...room.takeReady(batchSize), ...read.map(fromStream)]
    if (batch.length > 0) {
      const work = this.process(batch, signal).finally(() => this.underWay.delete(work))
      this.underWay.add(work)
    }
    while (this.underWay.size >= parallel) await Promise.race(this.underWay)
    return 0
  }

  private async admitParked(): Promise<number> {
    const { room } = this
    // No more are claimed than can be dealt with soon, since another worker may take them once their lease is over.
    if (room.isFull || room.readyCount >= this.options.batchSize) return GAP_MS.least
    const entries = await claimParked(this.options.db)
    room.add(entries)
    return entries.length > 0 ? GAP_MS.most : PARKED_MS
  }

  private async next(count: number): Promise<StreamEntry[]> {
    if (this.pendingAfter !== undefined) {
      const entries = await this.consumer.readPending(this.pendingAfter, count)
      this.pendingAfter = entries.at(-1)?.id
      return entries
    }
    if (performance.now() >= this.claimAt) return this.recover()
    const { consumer, room } = this
    const leftOf = (gapMs: number) => consumer.emptiedAt + gapMs - performance.now()
    if (leftOf(GAP_MS.least) > 0) await sleep(leftOf(GAP_MS.least))
    await room.untilReady(leftOf(Math.min(GAP_MS.least + GAP_MS.perWaiting * room.size, GAP_MS.most)))
    // The read blocks only briefly while entries are held, since they could become ready meanwhile.
    return consumer.readNew(count, room.size + this.underWay.size > 0 ? GAP_MS.least : undefined)
  }

  /** Claims the pending entries of dead workers. Returns only those that have been deleted from the stream. */
  private async recover(): Promise<StreamEntry[]> {
    const { claimIdleMs, log } = this.options
    this.claimAt = performance.now() + Math.min(claimIdleMs / 2, MAX_CLAIM_INTERVAL_MS)
    const removed = await this.consumer.prune(claimIdleMs)
    if (removed.length > 0) log.info({ consumers: removed }, 'removed idle consumers')
    const { claimed, deleted } = await this.consumer.claim(claimIdleMs)
    if (claimed > 0) {
      log.info({ entries: claimed }, 'claimed idle entries')
      this.pendingAfter = '0'
    }
    return deleted
  }

  private async process(batch: QueuedEntry[], signal: AbortSignal): Promise<void> {
    const { indexer, outcomes, spare, log } = this.options
    spare.noteIngest()
    const stopTimer = outcomes.batchSeconds.startTimer()
    let waiting: QueuedEntry[] = []
    const index = async () => {
      waiting = await indexer.indexReady(batch)
    }
    if (!(await persist({ doing: 'indexing a batch', log, signal }, index))) return
    this.room.add(waiting)
    const staying = new Set(waiting.filter(isFromStream).map(({ id }) => id))
    const done = batch.filter((entry) => isFromStream(entry) && !staying.has(entry.id))
    if (done.length === 0) return
    await this.consumer.ack(done).catch((error) => {
      log.warn({ error: describeError(error) }, 'could not acknowledge a batch; it will be read again')
    })
    for (const { id } of done) this.held.delete(id)
    stopTimer()
    outcomes.batchEntries.observe(done.length)
  }
}
