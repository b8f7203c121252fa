import type { Database } from '@skyweir/db'
import { NotYet } from '@skyweir/network'
import {
  Allowance,
  backoffMs,
  describeError,
  grouped,
  type Log,
  pause,
  repeat,
  type SpareTime,
} from '@skyweir/runtime'
import type { Directory } from './directory.ts'
import {
  type CheckResult,
  claimChecks,
  claimChecksOf,
  type DueCheck,
  finishChecks,
  releaseChecks,
} from './handles.ts'
import type { Resolver } from './resolver.ts'
import { UnknownDid } from './unknown-did.ts'

const CONCURRENCY = 512
const TICK_MS = 500
const STEADY = 20
const PACE = { busy: 0.85, least: 80 }
/** A check that keeps failing is dropped after about a day and a half, until something queues it again. */
const MAX_FAILURES = 20
/**
 * A check that the rate limiter puts off counts as a failure only up to this number, so that alone never
 * drops it.
 */
const MAX_PUT_OFF = 8
/** How long a PLC directory may take to show the change that an `#identity` event announced. */
const CATCH_UP_MS = 5 * 60_000

export interface HandleCheckOptions {
  db: Database
  directory: Directory
  resolver: Resolver
  spare: SpareTime
  log: Log
}

type Resolve = (handle: string) => Promise<string | null>

type Finding = Pick<CheckResult, 'handle'> & Pick<DueCheck, 'claimedHandle'> & { putOffMs?: number }

/**
 * Runs the queued checks of documents and handles. It is apart from ingest, so a slow handle host delays no
 * event.
 */
export class HandleChecks {
  private readonly options: HandleCheckOptions
  private readonly running = new Set<DueCheck>()
  private readonly finished: CheckResult[] = []
  private allEnded = new AbortController()
  private readonly claimNow = grouped((actors: number[]) => claimChecksOf(this.options.db, actors))
  private readonly finishNow = grouped((results: CheckResult[]) => finishChecks(this.options.db, results))

  constructor(options: HandleCheckOptions) {
    this.options = options
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, spare, log } = this.options
    const allowance = new Allowance(spare, PACE)
    await repeat({ doing: 'checking handles', log, signal }, async () => {
      this.allEnded = new AbortController()
      const results = this.finished.slice()
      if (results.length > 0) await finishChecks(db, results)
      this.finished.splice(0, results.length)
      const due = await claimChecks(db, Math.min(CONCURRENCY - this.running.size, allowance.left))
      allowance.spend(due.length)
      for (const check of due) void this.start(check)
      // In a process that also ingests, wait the whole tick: fewer, larger rounds cost less CPU.
      if (spare.isIngesting && due.length >= STEADY) return TICK_MS
      await pause(TICK_MS / 2, AbortSignal.any([signal, this.allEnded.signal]))
      return 0
    })
    // If releasing fails, other workers take these checks when their leases expire.
    await releaseChecks(db, [...this.running, ...this.finished.map(({ check }) => check)]).catch(() => {})
  }

  /**
   * Checks one account at once, for a caller who is waiting. `resolve` gives the DID that a handle resolves
   * to.
   */
  async checkNow(actor: number, resolve: Resolve): Promise<void> {
    const check = (await this.claimNow(actor)).find((claimed) => claimed.actor === actor)
    if (check) await this.finishNow(await this.conclude(check, resolve))
  }

  private async start(check: DueCheck): Promise<void> {
    this.running.add(check)
    this.finished.push(
      await this.conclude(check, (handle) => this.options.resolver.resolveHandle(handle, 'handle')),
    )
    this.running.delete(check)
    if (this.running.size === 0) this.allEnded.abort()
  }

  private async conclude(check: DueCheck, resolve: Resolve): Promise<CheckResult> {
    const checkedAt = Date.now()
    const finding = await this.verify(check, resolve)
    const { handle, claimedHandle } = finding
    return { check: { ...check, claimedHandle }, checkedAt, handle, retry: nextTry(check, finding) }
  }

  /** The document must claim the handle, and the handle must resolve to the DID. */
  private async verify(check: DueCheck, resolve: Resolve): Promise<Finding> {
    const { directory, log } = this.options
    const { did, resolvedAt, failures } = check
    let { claimedHandle } = check
    try {
      const staleAt = failures > 0 && mayBeBehind(check, claimedHandle) ? Date.now() : check.staleAt
      if (resolvedAt === null || resolvedAt < staleAt) {
        claimedHandle = (await directory.refresh(did, staleAt, { rank: 'handle', tries: failures }))
          .claimedHandle
      }
      const resolvesBack = claimedHandle !== null && (await resolve(claimedHandle)) === did
      return { handle: resolvesBack ? claimedHandle : null, claimedHandle }
    } catch (error) {
      log.debug({ did, error: describeError(error) }, 'could not check a handle')
      if (error instanceof NotYet) return { handle: undefined, claimedHandle, putOffMs: error.waitMs }
      // A DID that had a document and has none now was tombstoned.
      const isGone = error instanceof UnknownDid && (resolvedAt !== null || !error.mayAppear)
      return { handle: isGone ? null : undefined, claimedHandle }
    }
  }
}

/**
 * Whether the document may not yet show the change that a recent `#identity` event announced. If the event
 * named no handle, there is nothing to compare, so the answer is yes.
 */
function mayBeBehind({ announcedAt, announcedHandle }: DueCheck, claimedHandle: string | null): boolean {
  const isRecent = announcedAt !== null && announcedAt > Date.now() - CATCH_UP_MS
  return isRecent && (announcedHandle === null || announcedHandle !== claimedHandle)
}

function nextTry(check: DueCheck, { handle, claimedHandle, putOffMs }: Finding): CheckResult['retry'] {
  const { failures, announcedHandle } = check
  const inMs = backoffMs(failures, 1000, 6 * 3_600_000)
  if (putOffMs !== undefined)
    return { inMs: Math.max(inMs, Math.ceil(putOffMs)), failures: failures + Number(failures < MAX_PUT_OFF) }
  const isVerified = handle === claimedHandle
  if (failures >= MAX_FAILURES || (isVerified && !mayBeBehind(check, claimedHandle))) return null
  // The handle is verified and the event named none, so a change is unlikely. Counting two failures makes
  // each wait four times the last.
  return { inMs, failures: failures + (isVerified && announcedHandle === null ? 2 : 1) }
}
