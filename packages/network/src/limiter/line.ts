import { NotYet } from './not-yet.ts'

/** The order in which waiting requests are served, most urgent first. */
export const RANKS = ['signature', 'caller', 'background', 'handle'] as const
export type Rank = (typeof RANKS)[number]

/** How often to ask again while a host is busy. Nothing announces that another process has freed a permit. */
const BUSY_POLL_MS: Record<Rank, number> = { signature: 40, caller: 40, background: 200, handle: 200 }
/** A long wait is checked this often, in case its cause is gone, as after Redis is wiped. */
const MAX_SLEEP_MS = 1000
const MAX_BLOCK = 1000

/** The permits that Redis granted. If they are too few, `cause` says why and `waitMs` how long to wait. */
export interface Grant<Permit> {
  permits: Permit[]
  cause: string
  waitMs: number
}

export interface Place {
  rank: Rank
  patienceMs: number
  signal?: AbortSignal | undefined
  /** Called once for each different reason that the request waits for. */
  onWait(cause: string): void
}

interface Waiter<Permit> extends Pick<Place, 'onWait'> {
  deadline: number
  causes?: Set<string>
  resolve(permit: Permit): void
  reject(error: unknown): void
}

/**
 * One process's queue of requests for one budget. All the waiting requests of a rank get their permits in one
 * Redis call.
 */
export class Line<Permit> {
  private readonly host: string
  private readonly ask: (count: number, rank: Rank) => Promise<Grant<Permit>>
  private readonly giveBack: (permit: Permit) => void
  private readonly queues = RANKS.map((rank) => ({ rank, waiters: new Set<Waiter<Permit>>() }))
  private isAsking = false
  private isWoken = false
  private sleep: { timer: NodeJS.Timeout; rank: Rank; endsAt: number } | undefined

  constructor(host: string, ask: Line<Permit>['ask'], giveBack: Line<Permit>['giveBack']) {
    this.host = host
    this.ask = ask
    this.giveBack = giveBack
  }

  get isEmpty(): boolean {
    return !this.isAsking && this.queues.every(({ waiters }) => waiters.size === 0)
  }

  /** Waits for a permit. Throws `NotYet` as soon as it is clear that the wait would exceed `patienceMs`. */
  join({ rank, patienceMs, signal, onWait }: Place): Promise<Permit> {
    const { promise, resolve, reject } = Promise.withResolvers<Permit>()
    const waiter = { deadline: performance.now() + patienceMs, onWait, resolve, reject }
    const { waiters } = this.queues[RANKS.indexOf(rank)] as (typeof this.queues)[number]
    waiters.add(waiter)
    const { sleep } = this
    // Ask Redis now if this request outranks those that were refused, or cannot wait as long as they do.
    if (!sleep || RANKS.indexOf(rank) < RANKS.indexOf(sleep.rank) || waiter.deadline < sleep.endsAt)
      this.wake()
    if (!signal) return promise
    const leave = () => waiters.delete(waiter) && reject(signal.reason)
    signal.addEventListener('abort', leave)
    return promise.finally(() => signal.removeEventListener('abort', leave))
  }

  /** Asks for permits again, since there may be room now. */
  wake(): void {
    clearTimeout(this.sleep?.timer)
    this.sleep = undefined
    this.isWoken = true
    if (this.isAsking) return
    this.isAsking = true
    setImmediate(() => void this.serve())
  }

  rejectAll(error: unknown): void {
    for (const { waiters } of this.queues) {
      for (const { reject } of waiters) reject(error)
      waiters.clear()
    }
    clearTimeout(this.sleep?.timer)
    this.sleep = undefined
  }

  private async serve(): Promise<void> {
    try {
      for (let next = this.first(); next && !this.sleep; next = this.first()) {
        const { rank, waiters } = next
        const wanted = Math.min(waiters.size, MAX_BLOCK)
        this.isWoken = false
        const { permits, cause, waitMs } = await this.ask(wanted, rank)
        for (const permit of permits) {
          const [waiter] = waiters
          if (waiter && waiters.delete(waiter)) waiter.resolve(permit)
          else this.giveBack(permit)
        }
        if (permits.length < wanted) this.refuse(rank, cause, cause === 'busy' ? BUSY_POLL_MS[rank] : waitMs)
      }
    } catch (error) {
      this.rejectAll(error)
    }
    this.isAsking = false
  }

  private first() {
    return this.queues.find(({ waiters }) => waiters.size > 0)
  }

  /**
   * A refusal of one rank also applies to the less urgent ranks. Requests that cannot wait `waitMs` are
   * rejected.
   */
  private refuse(rank: Rank, cause: string, waitMs: number): void {
    const endsAt = performance.now() + waitMs
    for (const { waiters } of this.queues.slice(RANKS.indexOf(rank))) {
      for (const waiter of waiters) {
        waiter.causes ??= new Set()
        if (!waiter.causes.has(cause)) waiter.onWait(cause)
        waiter.causes.add(cause)
        if (waiter.deadline < endsAt && waiters.delete(waiter))
          waiter.reject(new NotYet(this.host, cause, waitMs))
      }
    }
    if (this.isWoken || !this.first()) return
    this.sleep = { rank, endsAt, timer: setTimeout(() => this.wake(), Math.min(waitMs, MAX_SLEEP_MS)) }
  }
}
