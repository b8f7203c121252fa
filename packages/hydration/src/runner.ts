import type { Ingest } from '@skyweir/indexer'
import { Absent, ForbiddenHost, NotYet, TooLarge, UnknownDid } from '@skyweir/network'
import { Refusal } from '@skyweir/protocol'
import { backoffMs, describeError } from '@skyweir/runtime'
import { type Ending, endJob, type Job, moveJobs } from '@skyweir/store'
import { Fetchers, type FetchOptions } from './fetchers.ts'
import type { HydrationMetrics } from './metrics.ts'
import { type Loaded, NotWanted } from './repo/load.ts'

const HOUR_MS = 3_600_000
/** With the backoff below, the last comes four to nine minutes after the first. */
const MAX_ATTEMPTS = 10
const DAY_MS = 24 * HOUR_MS
/** A failure may mean that the account has moved, so its document is fetched again if it is older than this. */
const RECENT_MS = 30_000

export type Result = Ending & { loaded?: Loaded }

/** Runs one job, and records how it ended. */
export class Runner {
  private readonly ingest: Ingest
  readonly fetchers: Fetchers
  private readonly metrics: HydrationMetrics

  constructor(ingest: Ingest, metrics: HydrationMetrics) {
    this.ingest = ingest
    this.fetchers = new Fetchers(ingest)
    this.metrics = metrics
  }

  /** Throws `NotYet`, which uses no attempt, or an error from recording the end. With `anyLane` it never moves. */
  async run(job: Job, options: FetchOptions & { anyLane?: boolean }): Promise<Result> {
    const result = await this.attempt(job, options).catch((error) => {
      options.signal.throwIfAborted()
      if (error instanceof NotYet) throw error
      return this.judge(job, error)
    })
    await endJob(this.ingest.context.db, job, result)
    const isMove = result.state === 'waiting' && result.error === undefined
    if (isMove && result.host) await moveJobs(this.ingest.context.db, job.did, result.host)
    else
      this.metrics.jobs.inc({
        kind: job.kind,
        outcome: result.state === 'waiting' ? 'retried' : result.state,
      })
    this.metrics.backfilled.inc(result.loaded?.records ?? 0)
    return result
  }

  private async attempt(job: Job, options: FetchOptions & { anyLane?: boolean }): Promise<Result> {
    if (job.isStored) return { state: 'done', afterMs: 0 }
    const { directory } = this.ingest
    const locate = async (notBefore: number) => {
      const { pds } = await directory.resolve(job.did, notBefore)
      if (!pds) throw new Absent(`the document of ${job.did} names no PDS`)
      return pds
    }
    const wantedAt = job.kind === 'status' ? job.wantedAt : 0
    const host = await locate(Math.max(wantedAt, job.attempts > 0 ? Date.now() - RECENT_MS : 0))
    if (host !== job.host && !options.anyLane) return { state: 'waiting', afterMs: 0, host }
    try {
      const loaded = await this.fetchers[job.kind]({ ...job, host }, options)
      return {
        state: 'done',
        afterMs: job.streak > 0 ? Math.min(1000 * 2 ** job.streak, HOUR_MS) : 0,
        host,
        loaded,
      }
    } catch (error) {
      const hasLeft = error instanceof Absent && error.isWholeRepo && job.kind !== 'status'
      const now = hasLeft ? await locate(job.wantedAt) : host
      if (now === host) throw error
      return options.anyLane ? this.attempt(job, options) : { state: 'waiting', afterMs: 0, host: now }
    }
  }

  private judge({ kind, attempts }: Job, cause: unknown): Result {
    const error = describeError(cause)
    const isUnknown = cause instanceof UnknownDid && (!cause.mayAppear || kind !== 'repo' || attempts >= 2)
    if (cause instanceof Absent || cause instanceof NotWanted || isUnknown) {
      return { state: 'missing', afterMs: this.ingest.context.settings.NOT_FOUND_MS, error }
    }
    // Any other refusal may be of a download that was cut short, or of a key that is about to change.
    const isFinal =
      cause instanceof TooLarge ||
      cause instanceof ForbiddenHost ||
      (cause instanceof Refusal && ['oversize', 'too-deep', 'bad-record'].includes(cause.reason))
    if (isFinal || attempts + 1 >= MAX_ATTEMPTS)
      return { state: 'failed', afterMs: (kind === 'repo' ? 1 : 7) * DAY_MS, error }
    return { state: 'waiting', afterMs: backoffMs(attempts, 1000, HOUR_MS), error }
  }
}
