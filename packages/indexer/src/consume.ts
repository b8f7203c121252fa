import { describeError, type Log, persist, repeat } from '@skyweir/runtime'
import { Consumer, type EventStream, isGroupMissing, type StreamEntry } from '@skyweir/stream'
import { fromStream } from './entry/open.ts'
import type { Indexer } from './indexer.ts'
import type { Outcomes } from './outcomes.ts'

const MAX_CLAIM_INTERVAL_MS = 5000

export interface ConsumeOptions {
  stream: EventStream
  indexer: Pick<Indexer, 'index'>
  outcomes: Outcomes
  log: Log
  consumerId: string
  batchSize: number
  parallel: number
  claimIdleMs: number
}

/** A worker's main loop: read, index, and only then acknowledge. */
export class Consumption {
  private readonly options: ConsumeOptions
  private readonly consumer: Consumer
  private readonly underWay = new Set<Promise<void>>()
  /** While set, this consumer's own pending entries after this id come before new ones. */
  private pendingAfter: string | undefined = '0'
  private claimAt = 0

  constructor(options: ConsumeOptions) {
    this.options = options
    this.consumer = new Consumer(options.stream, options.consumerId)
  }

  /** Once the signal is aborted, it finishes the batches that it has read. */
  async run(signal: AbortSignal): Promise<void> {
    const { stream, log, parallel } = this.options
    await repeat({ doing: 'reading the stream', log, signal }, async () => {
      try {
        this.start(await this.next(), signal)
      } catch (error) {
        // A reply may have been lost, leaving entries pending that this worker never saw.
        this.pendingAfter = '0'
        if (!isGroupMissing(error)) throw error
        await stream.open()
      }
      while (this.underWay.size >= parallel) await Promise.race(this.underWay)
      return 0
    })
    await Promise.all(this.underWay)
    this.consumer.close()
  }

  private async next(): Promise<StreamEntry[]> {
    const { batchSize } = this.options
    if (this.pendingAfter === undefined) {
      return performance.now() < this.claimAt ? this.consumer.readNew(batchSize) : this.recover()
    }
    // What is under way is pending too, and must not be read twice.
    if (this.pendingAfter === '0') await Promise.all(this.underWay)
    const entries = await this.consumer.readPending(this.pendingAfter, batchSize)
    this.pendingAfter = entries.at(-1)?.id
    return entries
  }

  /** Takes over from dead workers. Returns the entries that they had pending and that no longer exist. */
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

  private start(entries: StreamEntry[], signal: AbortSignal): void {
    if (entries.length === 0) return
    const work = this.process(entries, signal).finally(() => this.underWay.delete(work))
    this.underWay.add(work)
  }

  private async process(entries: StreamEntry[], signal: AbortSignal): Promise<void> {
    const { indexer, outcomes, log } = this.options
    const stopTimer = outcomes.batchSeconds.startTimer()
    const batch = entries.map(fromStream)
    if (!(await persist({ doing: 'indexing a batch', log, signal }, () => indexer.index(batch)))) return
    await this.consumer.ack(entries).catch((error) => {
      log.warn({ error: describeError(error) }, 'could not acknowledge a batch; it will be read again')
    })
    stopTimer()
    outcomes.batchEntries.observe(entries.length)
  }
}
