import { onServerChange } from '@skyweir/db'
import { LIST_FRESH_MS, PRIORITY } from '@skyweir/fetch-request'
import { UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { Absent, ForbiddenHost, NotYet, TooLarge } from '@skyweir/network'
import { backoffMs, describeError } from '@skyweir/runtime'
import type { FetchOptions } from './fetch-options.ts'
import { Fetchers } from './fetchers.ts'
import { type Ending, endJobs, type Job, moveJobs, restDoubted } from './jobs.ts'
import type { FetchMetrics } from './metrics.ts'
import { giveUpOnRecord } from './repair/recheck.ts'
import { type Loaded, NotWanted } from './repo/load.ts'
import { isUnreadable } from './repo-reader.ts'

const HOUR_MS = 3_600_000
/** With the backoff in `judge`, the last attempt comes four to nine minutes after the first. */
const MAX_ATTEMPTS = 10
const DAY_MS = 24 * HOUR_MS
/**
 * A failure may mean that the account has moved, so a retry fetches its DID document again if that is older
 * than this.
 */
const RECENT_MS = 30_000

export type Result = Ending & { loaded?: Loaded }

/**
 * If the account turns out to be at another PDS, the job normally moves to that host's lane. With `anyLane`
 * it runs at once.
 */
type RunOptions = FetchOptions & { anyLane?: boolean }

/** Runs jobs, and records how they ended. */
export class Runner {
  private readonly ingest: Ingest
  readonly fetchers: Fetchers
  private readonly metrics: FetchMetrics
  /** The jobs that began since Postgres last restarted. */
  private begun = new WeakSet<Job>()

  constructor(ingest: Ingest, metrics: FetchMetrics) {
    this.ingest = ingest
    this.fetchers = new Fetchers(ingest)
    this.metrics = metrics
    onServerChange(ingest.context.db, () => {
      this.begun = new WeakSet()
    })
  }

  /** `perform` and then `finish`, for a job that is worked on by itself. */
  async run(job: Job, options: RunOptions): Promise<Result> {
    const ending = await this.perform(job, options)
    await this.finish([{ job, ending }])
    return ending
  }

  /**
   * Runs a job, and returns its result without saving it. Throws only `NotYet`, which uses no attempt, or the
   * signal's reason.
   */
  perform(job: Job, options: RunOptions): Promise<Result> {
    this.begun.add(job)
    const rank = job.priority === PRIORITY.asked ? 'caller' : 'background'
    return this.attempt(job, { rank, ...options }).catch((error) => {
      options.signal.throwIfAborted()
      if (error instanceof NotYet) throw error
      return this.judge(job, error)
    })
  }

  /**
   * Saves how jobs ended. A job that began before Postgres restarted is left to be run again: after a
   * restore, what it wrote may be gone, and its id may belong to another fetch request.
   */
  async finish(all: { job: Job; ending: Result }[]): Promise<void> {
    const ended = all.filter(({ job }) => this.begun.has(job))
    const { db, log } = this.ingest.context
    for (const { job, ending } of ended)
      if (job.rev && (ending.state === 'missing' || ending.state === 'failed'))
        await giveUpOnRecord(this.ingest, job)
    await endJobs(db, ended)
    await restDoubted(
      db,
      ended.filter(({ ending }) => ending.state !== 'waiting' || ending.error).map(({ job }) => job),
    )
    const moves = new Map<number, string>()
    for (const { job, ending } of ended) {
      const { did, kind, path } = job
      const { state, error, host, loaded } = ending
      if (state !== 'waiting' || error !== undefined)
        this.metrics.jobs.inc({ kind, outcome: state === 'waiting' ? 'retried' : state })
      else if (host) moves.set(job.actor, host)
      if (loaded) this.metrics.backfilled.inc(loaded.records)
      if (state === 'failed') log.warn({ did, path, kind, error }, 'a job has failed for good')
    }
    await moveJobs(db, moves)
  }

  private async attempt(job: Job, options: RunOptions): Promise<Result> {
    if (job.isStored) return { state: 'done', afterMs: 0 }
    const { directory } = this.ingest
    const locate = async (notBefore: number) => {
      const { pds } = await directory.resolve(job.did, notBefore, { rank: options.rank })
      if (!pds) throw new Absent(`the document of ${job.did} names no PDS`)
      return pds
    }
    const requestedAt = job.kind === 'status' ? job.requestedAt : 0
    const host = await locate(Math.max(requestedAt, job.attempts > 0 ? Date.now() - RECENT_MS : 0)).catch(
      (error) => this.lastHost(job, error),
    )
    if (host !== job.host && !options.anyLane) return { state: 'waiting', afterMs: 0, host }
    try {
      const loaded = await this.fetchers[job.kind]({ ...job, host }, options)
      return {
        state: 'done',
        afterMs: restAfter(job),
        host,
        loaded,
      }
    } catch (error) {
      const hasLeft = error instanceof Absent && error.isWholeRepo && job.kind !== 'status'
      const now = hasLeft ? await locate(job.requestedAt) : host
      if (now === host) throw error
      return options.anyLane ? this.attempt(job, options) : { state: 'waiting', afterMs: 0, host: now }
    }
  }

  /**
   * A DID with no document may be tombstoned, or the directory may be behind. A status check then asks its
   * last known PDS.
   */
  private async lastHost({ kind, did }: Job, error: unknown): Promise<string> {
    if (kind !== 'status' || !(error instanceof UnknownDid)) throw error
    const pds = (await this.ingest.directory.known([did])).get(did)?.pds
    if (!pds) throw error
    return pds
  }

  private judge({ kind, attempts }: Job, cause: unknown): Result {
    const error = describeError(cause)
    const isUnknown = cause instanceof UnknownDid && (!cause.mayAppear || kind !== 'repo' || attempts >= 2)
    if (cause instanceof Absent || cause instanceof NotWanted || isUnknown) {
      return { state: 'missing', afterMs: this.ingest.context.settings.NOT_FOUND_MS, error }
    }
    // Other failures are retried: a download may have been cut short, or a new key may not be published yet.
    const isFinal = cause instanceof TooLarge || cause instanceof ForbiddenHost || isUnreadable(cause)
    if (isFinal || attempts + 1 >= MAX_ATTEMPTS)
      return { state: 'failed', afterMs: (kind === 'repo' || kind === 'list' ? 1 : 7) * DAY_MS, error }
    return { state: 'waiting', afterMs: backoffMs(attempts, 1000, HOUR_MS), error }
  }
}

/** How long after a job is done the same thing may not be fetched again automatically. */
function restAfter({ kind, streak }: Job): number {
  if (kind === 'list') return LIST_FRESH_MS
  return streak > 0 ? Math.min(1000 * 2 ** streak, HOUR_MS) : 0
}
