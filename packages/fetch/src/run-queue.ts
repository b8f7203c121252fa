// Runs a BullMQ queue that is refilled from Postgres. The queues of records and of downloads both use it.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Ingest } from '@skyweir/indexer'
import { aborted, backoffMs, describeError, growingTo, type Log, pause, repeat } from '@skyweir/runtime'
import { DelayedError, Queue, Worker } from 'bullmq'
import { Redis } from 'ioredis'
import { LRUCache } from 'lru-cache'

/** The time between refills while no job ends. */
const IDLE_REFILL_MS = { alone: 200, besideIngest: 750 }
const BUSY_REFILL_MS = 10
const CLOSE_MS = 5000
/** A job that is still due this long after it was added is added again, in case Redis has lost it. */
const READD_MS = 3000
/** A longer delay is split up, so that a fetch request that changes meanwhile is not stuck behind it. */
const MAX_DELAY_MS = 30_000

export interface QueueSpec<Data> {
  name: string
  /** How many jobs one process runs at once. */
  slots: number
  /**
   * The jobs that are due according to Postgres. An id may not contain a colon, and is queued at most once.
   */
  due(): Promise<{ id: string; data: Data; priority: number }[]>
  /** Runs a job. To have it run again, return how long to wait. */
  work(data: Data, isFirstRun: boolean): Promise<number | undefined>
}

/** Keeps a queue filled from Postgres, and works on it, until the signal is aborted. */
export async function runQueue<Data>(
  spec: QueueSpec<Data>,
  { context, spare }: Ingest,
  log: Log,
  signal: AbortSignal,
) {
  const { name } = spec
  const onError = (error: unknown) => log.debug({ error: describeError(error) }, 'queue error')
  // BullMQ's worker must have a connection whose commands wait out an outage.
  const connection = new Redis(context.stream.url, { protocol: 2, maxRetriesPerRequest: null }).on(
    'error',
    onError,
  )
  const options = { connection, prefix: `${context.stream.key}:jobs` }
  // BullMQ ignores a new job while a finished one holds its id, so none is kept.
  const defaultJobOptions = { removeOnComplete: true, removeOnFail: true }
  const queue = new Queue(name, { ...options, defaultJobOptions, streams: { events: { maxLen: 100 } } })
  queue.on('error', onError)
  const added = new LRUCache<string, true>({ ...growingTo(100_000), ttl: READD_MS })
  let jobEnded = new AbortController()

  const worker = new Worker<Data>(
    name,
    async (job, token) => {
      const waitMs = await spec.work(job.data, job.attemptsStarted <= 1)
      if (waitMs === undefined) return
      // There is no telling when a busy host will have room, so a job that keeps being put off backs off.
      const delayMs = Math.max(Math.min(waitMs, MAX_DELAY_MS), backoffMs(job.attemptsStarted, 50, 2000))
      await job.moveToDelayed(Date.now() + delayMs, token)
      throw new DelayedError()
    },
    {
      ...options,
      concurrency: spec.slots,
      drainDelay: 1,
      lockDuration: 10_000,
      stalledInterval: 2000,
      runRetryDelay: 1000,
    },
  )
  worker.on('error', onError).on('completed', (job) => {
    added.delete(job.id ?? '')
    jobEnded.abort()
  })
  worker.on(
    'failed',
    (_job, error) => signal.aborted || log.warn({ error: describeError(error) }, 'a job will be run again'),
  )

  async function refill(): Promise<number> {
    const startedAt = performance.now()
    jobEnded = new AbortController()
    const fresh = (await spec.due()).filter(({ id }) => !added.has(id))
    for (const { id } of fresh) added.set(id, true)
    if (fresh.length > 0)
      await queue.addBulk(
        fresh.map(({ id, data, priority }) => ({ name, data, opts: { jobId: id, priority } })),
      )
    // Refilling takes at most a quarter of the time, however many hosts there are.
    const nextAt = performance.now() + Math.max(BUSY_REFILL_MS, 3 * (performance.now() - startedAt))
    await pause(IDLE_REFILL_MS[spare.isIngesting ? 'besideIngest' : 'alone'], jobEnded.signal)
    return nextAt - performance.now()
  }

  // While Redis is down, a refill or a graceful close would hang. Work that is cut short is still in
  // Postgres.
  await Promise.race([repeat({ doing: 'filling the queue', log, signal }, refill), aborted(signal)])
  await Promise.race([
    worker.close(connection.status !== 'ready'),
    sleep(CLOSE_MS, undefined, { ref: false }),
  ])
  connection.disconnect()
  void Promise.allSettled([worker.disconnect(), queue.close()])
}
