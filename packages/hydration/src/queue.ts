import { setTimeout as sleep } from 'node:timers/promises'
import type { Ingest } from '@skyweir/indexer'
import { NotYet } from '@skyweir/network'
import { aborted, backoffMs, describeError, type Log, pause, repeat } from '@skyweir/runtime'
import { type Lane, loadJob, nextJobs, type WantKind } from '@skyweir/store'
import { DelayedError, type Job, Queue, Worker } from 'bullmq'
import { Redis } from 'ioredis'
import { LRUCache } from 'lru-cache'
import type { Runner } from './runner.ts'

/**
 * Jobs wait on the network, and no host has more than its own few, so there is room for many hosts. Repos
 * have a queue of their own, or a crawl's downloads would take every slot from the records. Blobs are
 * held in memory, so they get few.
 */
const QUEUES = {
  records: { kinds: ['record', 'status', 'capture'], slots: 256 },
  repos: { kinds: ['repo'], slots: 64 },
  blobs: { kinds: ['blob'], slots: 8 },
} as const satisfies Record<string, { kinds: WantKind[]; slots: number }>
const UNRESOLVED_WIDTH = 16
const IDLE_SWEEP_MS = 200
const BUSY_SWEEP_MS = 10
const CLOSE_MS = 5000
/** Long enough for a quick host's slot to come free. Any longer wait is spent in Redis, not in a slot. */
const SLOT_WAIT_MS = 100
/** A job that is still wanted this long after it was added is added again, in case Redis has lost it. */
const READD_MS = 3000
/** A longer wait is taken in parts, so that a want that has changed meanwhile is not stuck behind it. */
const MAX_DELAY_MS = 30_000

/** Schedules wants through BullMQ. Postgres has them all; Redis has only the next few for each host. */
export class WantQueue {
  private readonly name: keyof typeof QUEUES
  private readonly ingest: Ingest
  private readonly runner: Runner
  private readonly log: Log
  private readonly added = new LRUCache<number, true>({ max: 100_000, ttl: READD_MS })
  private jobEnded = new AbortController()

  constructor(name: keyof typeof QUEUES, ingest: Ingest, runner: Runner, log: Log) {
    this.name = name
    this.ingest = ingest
    this.runner = runner
    this.log = log
  }

  async run(signal: AbortSignal): Promise<void> {
    const { name, log } = this
    const { stream } = this.ingest.context
    const onError = (error: unknown) => log.debug({ error: describeError(error) }, 'queue error')
    // BullMQ's worker must have a connection whose commands wait out an outage.
    const connection = new Redis(stream.url, { protocol: 2, maxRetriesPerRequest: null }).on('error', onError)
    const options = { connection, prefix: `${stream.key}:jobs` }
    // BullMQ ignores a new job while a finished one holds its id, so none is kept.
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true }
    const queue = new Queue(name, { ...options, defaultJobOptions, streams: { events: { maxLen: 100 } } }).on(
      'error',
      onError,
    )
    const worker = new Worker(name, (job, token) => this.process(job, token, signal), {
      ...options,
      concurrency: QUEUES[name].slots,
      drainDelay: 1,
      lockDuration: 10_000,
      stalledInterval: 2000,
      runRetryDelay: 1000,
    })
    worker.on('error', onError).on('completed', (job) => this.forget(job))
    worker.on(
      'failed',
      (_job, error) => signal.aborted || log.warn({ error: describeError(error) }, 'a job will be run again'),
    )

    // With Redis away neither a sweep nor a gentle close would end. What is cut short is still in Postgres.
    await Promise.race([
      repeat({ doing: 'filling the queue', log, signal }, () => this.sweep(queue)),
      aborted(signal),
    ])
    await Promise.race([
      worker.close(connection.status !== 'ready'),
      sleep(CLOSE_MS, undefined, { ref: false }),
    ])
    connection.disconnect()
    void Promise.allSettled([worker.disconnect(), queue.close()])
  }

  private async sweep(queue: Queue): Promise<number> {
    const startedAt = performance.now()
    this.jobEnded = new AbortController()
    const due = await nextJobs(this.ingest.context.db, QUEUES[this.name].kinds, (lane) => this.widthOf(lane))
    const fresh = due.filter(({ id }) => !this.added.has(id))
    // The id is the want's own, so a job that is already there is not added twice. It may not hold a colon.
    const jobs = fresh.map(({ id, priority }) => ({
      name: this.name,
      data: { id },
      opts: { jobId: `want-${id}`, priority },
    }))
    for (const { id } of fresh) this.added.set(id, true)
    if (jobs.length > 0) await queue.addBulk(jobs)
    // Sweeping takes at most a quarter of the time, however many hosts there are.
    const nextAt = performance.now() + Math.max(BUSY_SWEEP_MS, 3 * (performance.now() - startedAt))
    await pause(IDLE_SWEEP_MS, this.jobEnded.signal)
    return nextAt - performance.now()
  }

  private widthOf({ host, kind }: Lane): number {
    if (host === '') return UNRESOLVED_WIDTH
    const { concurrency } = this.ingest.http.limiter.limitsOf(new URL(host).host)
    // Records are quick, so more are queued than can start. Downloads are long, and must leave them room.
    return kind === 'record' || kind === 'capture' ? 3 * concurrency : Math.ceil(concurrency / 2)
  }

  private forget(job: Job<{ id: number }>): void {
    this.added.delete(job.data.id)
    this.jobEnded.abort()
  }

  private async process(
    queued: Job<{ id: number }>,
    token: string | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const job = await loadJob(this.ingest.context.db, queued.data.id, true)
    if (!job) return
    try {
      const { state, error } = await this.runner.run(job, {
        patienceMs: queued.attemptsStarted > 1 ? 0 : SLOT_WAIT_MS,
        signal,
      })
      if (state === 'failed')
        this.log.warn({ did: job.did, path: job.path, kind: job.kind, error }, 'a job has failed for good')
    } catch (error) {
      if (!(error instanceof NotYet)) throw error
      // Behind a slow request there is no telling when, so a job that keeps being put off looks less often.
      const waitMs = Math.max(
        Math.min(error.waitMs, MAX_DELAY_MS),
        backoffMs(queued.attemptsStarted, 50, 2000),
      )
      await queued.moveToDelayed(Date.now() + waitMs, token)
      throw new DelayedError()
    }
  }
}
