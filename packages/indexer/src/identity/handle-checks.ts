import { type Resolver, UnknownDid } from '@skyweir/network'
import { backoffMs, describeError, type Log, repeat } from '@skyweir/runtime'
import {
  type CheckResult,
  claimChecks,
  type Database,
  type DueCheck,
  finishChecks,
  releaseChecks,
} from '@skyweir/store'
import type { Directory } from './directory.ts'

const CONCURRENCY = 128
const IDLE_MS = 200
const BUSY_MS = 50
/** A check that keeps failing is dropped after about a day and a half, until the account is next heard of. */
const MAX_FAILURES = 20

export interface HandleCheckOptions {
  db: Database
  directory: Directory
  resolver: Resolver
  log: Log
}

/** Works through the queue of identities, apart from ingest, so that a slow handle host delays no event. */
export class HandleChecks {
  private readonly options: HandleCheckOptions
  private readonly running = new Set<DueCheck>()
  private readonly finished: CheckResult[] = []

  constructor(options: HandleCheckOptions) {
    this.options = options
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, log } = this.options
    await repeat({ doing: 'checking handles', log, signal }, async () => {
      const results = this.finished.slice()
      if (results.length > 0) await finishChecks(db, results)
      this.finished.splice(0, results.length)
      for (const check of await claimChecks(db, CONCURRENCY - this.running.size)) void this.start(check)
      return this.running.size + this.finished.length > 0 ? BUSY_MS : IDLE_MS
    })
    // If this fails, their leases run out instead.
    await releaseChecks(db, [...this.running, ...this.finished.map(({ check }) => check)]).catch(() => {})
  }

  private async start(check: DueCheck): Promise<void> {
    this.running.add(check)
    const checkedAt = Date.now()
    const { handle, claimedHandle } = await this.verify(check)
    const settled = handle === claimedHandle || check.failures >= MAX_FAILURES
    const retryInMs = settled ? null : backoffMs(check.failures, 1000, 6 * 3_600_000)
    this.finished.push({ check: { ...check, claimedHandle }, checkedAt, handle, retryInMs })
    this.running.delete(check)
  }

  /** The document must claim the handle, and the handle must resolve to the DID. */
  private async verify(
    check: DueCheck,
  ): Promise<Pick<CheckResult, 'handle'> & Pick<DueCheck, 'claimedHandle'>> {
    const { directory, resolver, log } = this.options
    const { did, resolvedAt, staleAt } = check
    let { claimedHandle } = check
    try {
      if (resolvedAt === null || resolvedAt < staleAt) {
        claimedHandle = (await directory.refresh(did, staleAt)).claimedHandle
      }
      const resolvesBack = claimedHandle !== null && (await resolver.resolveHandle(claimedHandle)) === did
      return { handle: resolvesBack ? claimedHandle : null, claimedHandle }
    } catch (error) {
      log.debug({ did, error: describeError(error) }, 'could not check a handle')
      // A DID that had a document and has none now was tombstoned.
      const isGone = error instanceof UnknownDid && (resolvedAt !== null || !error.mayAppear)
      return { handle: isGone ? null : undefined, claimedHandle }
    }
  }
}
