import { type Database, openGeneration } from '@skyweir/db'
import { backoffMs, describeError, type Log, pause, repeat } from '@skyweir/runtime'
import { type EventStream, Lease } from '@skyweir/stream'
import { AnomalyExpiry } from '../anomaly-expiry.ts'
import { kindNamed } from '../kinds/list.ts'
import { rewindIfNeeded } from '../rewind.ts'
import { openSource } from '../source-table.ts'
import type { ReaderMetrics } from './metrics.ts'
import { type Delivery, type Feed, Reopen, type Upstream } from './upstream.ts'

const TICK_MS = 100
/**
 * After a delivery of fewer than `frames`, the reader waits `ms` for more: an append costs much the same for 1 as for
 * 50.
 */
const GATHER = { frames: 50, ms: 15 }
const SOURCE_POLL_MS = 500

export interface ReaderOptions {
  upstream: Upstream
  db: Database
  stream: EventStream
  log: Log
  metrics: ReaderMetrics
  leaseMs: number
  maxStreamBytes: number
}

/**
 * Moves frames from an upstream into the stream. After any failure it drops the connection, and starts again from the
 * later of Redis's cursor and the checkpoint.
 */
export class Reader {
  private readonly options: ReaderOptions
  private readonly lease: Lease
  private readonly expiry: AnomalyExpiry
  private readonly labels: { source: string }
  /**
   * The source's epoch, pause and reconnect count, as last read. An operator changes these, and that ends a
   * connection.
   */
  private controls = ''
  private failures = 0
  private isStandby = false

  constructor(options: ReaderOptions) {
    this.options = options
    const { url, kind } = options.upstream
    this.lease = new Lease(options.stream, url, options.leaseMs, kindNamed(kind).format.name)
    this.expiry = new AnomalyExpiry(options)
    this.labels = { source: options.upstream.url }
  }

  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.options
    await Promise.all([
      repeat({ doing: 'starting to read', log, signal }, () => this.lead(signal)),
      repeat({ doing: 'watching the cursor', log, signal }, async () => {
        await this.expiry.review(await this.readSource())
        return SOURCE_POLL_MS
      }),
    ])
  }

  private async readSource() {
    const { db, upstream } = this.options
    const source = await openSource(db, upstream, upstream.start)
    this.controls = `${source.epoch} ${source.paused} ${source.reconnects}`
    return { ...source, controls: this.controls }
  }

  /**
   * Takes the lease if it is free, and reads until the connection ends. Returns how long to wait before the next try.
   */
  private async lead(signal: AbortSignal): Promise<number> {
    const { upstream, db, stream, log, metrics, leaseMs } = this.options
    let generation = await openGeneration(db)
    if (generation !== (await stream.generation())) generation = await rewindIfNeeded(this.options)
    const { epoch, committed, paused, anomaly, controls } = await this.readSource()
    if (paused) return SOURCE_POLL_MS
    const leads = await this.lease.acquire(epoch, committed, generation)
    metrics.leader.set(this.labels, Number(leads))
    if (!leads && !this.isStandby) log.info(this.labels, 'standing by: another reader holds the lease')
    this.isStandby = !leads
    if (!leads) return Math.min(leaseMs / 4, 500)

    log.info({ ...this.labels, cursor: this.lease.cursor }, 'reading')
    let feed: Feed | undefined
    try {
      feed = await upstream.open(epoch, this.lease.cursor, anomaly)
      await this.pump(feed, controls, signal)
      this.failures = 0
      return 0
    } catch (error) {
      if (error instanceof Reopen) return 0
      const retryInMs = backoffMs(this.failures++, 200, 15_000)
      metrics.disconnects.inc(this.labels)
      log.warn({ ...this.labels, error: describeError(error), retryInMs }, 'disconnected')
      return retryInMs
    } finally {
      feed?.close()
      metrics.leader.set(this.labels, 0)
      // If Redis is away, the lease runs out by itself.
      await this.lease.release().catch(() => {})
    }
  }

  /** Returns when told to stop, or when an operator has moved, paused or reconnected the source. */
  private async pump(feed: Feed, controls: string, signal: AbortSignal): Promise<void> {
    const { metrics, maxStreamBytes } = this.options
    const { lease } = this
    let streamBytes = await lease.append([], lease.cursor, false)
    while (!signal.aborted && this.controls === controls) {
      const startedAt = performance.now()
      const isFull = streamBytes >= maxStreamBytes
      metrics.paused.set(this.labels, Number(isFull))
      if (isFull) await pause(TICK_MS, signal)
      const { frames, cursor, time }: Delivery = isFull
        ? { frames: [], cursor: lease.cursor }
        : await feed.take(TICK_MS)
      const moved = cursor !== lease.cursor
      streamBytes = await lease.append(frames, cursor, feed.connected, time)
      if (time !== undefined) metrics.behind.set(this.labels, (Date.now() - time) / 1000)
      metrics.frames.inc(this.labels, frames.length)
      if (frames.length > 0 && frames.length < GATHER.frames) await pause(GATHER.ms, signal)
      if (feed.connected && !isFull) this.expiry.addHealthyTime(performance.now() - startedAt)
      if (moved) this.failures = 0
    }
  }
}
