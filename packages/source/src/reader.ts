import { backoffMs, describeError, type Log, pause, repeat } from '@skyweir/runtime'
import { type Database, openSource } from '@skyweir/store'
import { type EventStream, Lease } from '@skyweir/stream'
import type { Feed, Upstream } from './feed.ts'
import type { ReaderMetrics } from './metrics.ts'

const TICK_MS = 100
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
 * Moves frames from an upstream into the stream. Whatever goes wrong, the cure is the same: drop the
 * connection, and start again from the cursor that Redis or the checkpoint vouches for.
 */
export class Reader {
  private readonly options: ReaderOptions
  private readonly lease: Lease
  private readonly labels: { source: string }
  /** The source's epoch, as last read from Postgres. */
  private epoch = 0
  private failures = 0
  private isStandby = false

  constructor(options: ReaderOptions) {
    this.options = options
    this.lease = new Lease(options.stream, options.upstream.url, options.leaseMs)
    this.labels = { source: options.upstream.url }
  }

  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.options
    await Promise.all([
      repeat({ doing: 'starting to read', log, signal }, () => this.lead(signal)),
      repeat({ doing: 'watching the cursor', log, signal }, () =>
        this.readSource().then(() => SOURCE_POLL_MS),
      ),
    ])
  }

  private async readSource() {
    const { db, upstream } = this.options
    const source = await openSource(db, upstream, upstream.start)
    this.epoch = source.epoch
    return source
  }

  /** One spell as the source's reader. Returns how long to wait before the next. */
  private async lead(signal: AbortSignal): Promise<number> {
    const { upstream, log, metrics, leaseMs } = this.options
    const { epoch, committed } = await this.readSource()
    const leads = await this.lease.acquire(epoch, committed)
    metrics.leader.set(this.labels, Number(leads))
    if (!leads && !this.isStandby) log.info(this.labels, 'standing by: another reader holds the lease')
    this.isStandby = !leads
    if (!leads) return Math.min(leaseMs / 4, 500)

    log.info({ ...this.labels, cursor: this.lease.cursor }, 'reading')
    const feed = upstream.open(epoch, this.lease.cursor)
    try {
      await this.pump(feed, epoch, signal)
      this.failures = 0
      return 0
    } catch (error) {
      const retryInMs = backoffMs(this.failures++, 200, 15_000)
      metrics.disconnects.inc(this.labels)
      log.warn({ ...this.labels, error: describeError(error), retryInMs }, 'disconnected')
      return retryInMs
    } finally {
      feed.close()
      metrics.leader.set(this.labels, 0)
      // If Redis is away, the lease runs out by itself.
      await this.lease.release().catch(() => {})
    }
  }

  /** Returns when told to stop, or when an operator has set the cursor. */
  private async pump(feed: Feed, epoch: number, signal: AbortSignal): Promise<void> {
    const { metrics, maxStreamBytes } = this.options
    const { lease } = this
    let streamBytes = await lease.append([], lease.cursor, false)
    while (!signal.aborted && this.epoch === epoch) {
      const isFull = streamBytes >= maxStreamBytes
      metrics.paused.set(this.labels, Number(isFull))
      if (isFull) await pause(TICK_MS, signal)
      const { frames, cursor } = isFull ? { frames: [], cursor: lease.cursor } : await feed.take(TICK_MS)
      const moved = cursor !== lease.cursor
      streamBytes = await lease.append(frames, cursor, feed.connected)
      metrics.frames.inc(this.labels, frames.length)
      if (moved) this.failures = 0
    }
  }
}
