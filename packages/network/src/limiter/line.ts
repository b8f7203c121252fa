import { setTimeout as sleep } from 'node:timers/promises'

/** Another process's slot may be freed at any time, and nothing announces it. */
const BUSY_POLL_MS = 40
/** After this long a slot goes back, so that other processes get a turn and what they have learnt is heard. */
const REUSE_MS = 1000

/** A place among a host's requests in flight, as Redis counts them. */
export interface Slot {
  tell(news: object): void
  takenAt: number
  /** Nothing limits the host but its concurrency, so one request may follow another in this slot. */
  isReusable: boolean
}

export interface Wait {
  cause: string
  waitMs: number
}

/** One process's waiters for a host's bucket. Only the one at its head asks Redis, however many there are. */
export class Line {
  length = 0
  private last: Promise<unknown> = Promise.resolve()
  private wake = () => {}
  private readonly spare: Slot[] = []
  private busyUntil = 0
  /** The slots that may be handed on: taken through this line, and with no trouble since. */
  private reusable = new WeakSet<Slot>()

  /** Runs `attempt` once those before it have had theirs. */
  join<T>(attempt: () => Promise<T>): Promise<T> {
    this.length++
    const turn = this.last.then(attempt).finally(() => {
      if (--this.length === 0) this.freeSpare()
    })
    this.last = turn.catch(() => {})
    return turn
  }

  /** A slot that was handed on, or else what Redis says. */
  async next(ask: () => Promise<Slot | Wait>): Promise<Slot | Wait> {
    const waitMs = this.busyUntil - performance.now()
    const known = this.spare.pop() ?? (waitMs > 0 ? { cause: 'busy', waitMs } : undefined)
    if (known) return known
    const { reusable } = this
    const answer = await ask()
    if ('tell' in answer) {
      if (answer.isReusable) reusable.add(answer)
      return answer
    }
    if (answer.cause !== 'busy') {
      this.troubled()
      return answer
    }
    this.busyUntil = performance.now() + BUSY_POLL_MS
    return this.spare.pop() ?? { cause: 'busy', waitMs: BUSY_POLL_MS }
  }

  /** Ends early when one of this process's requests does. */
  wait(ms: number, signal: AbortSignal | undefined): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>()
    this.wake = resolve
    // A long wait is taken in parts, so that no timer outlasts a wake-up by much.
    return Promise.race([promise, sleep(Math.min(ms, 1000), undefined, { signal })])
  }

  /** Keeps the slot of a request that went well for the next in line. False if it must go back to Redis. */
  handOn(slot: Slot): boolean {
    const isFresh = this.reusable.has(slot) && performance.now() < slot.takenAt + REUSE_MS
    if (!isFresh || this.spare.length >= this.length) return false
    this.spare.push(slot)
    this.wake()
    return true
  }

  /** A slot has gone back to Redis. */
  freed(): void {
    this.busyUntil = 0
    this.wake()
  }

  /** The host has shown a limit or a failure, so no slot that is out may be used again. */
  troubled(): void {
    this.reusable = new WeakSet()
    this.freeSpare()
  }

  private freeSpare(): void {
    for (const slot of this.spare.splice(0)) slot.tell({ ended: true })
    this.busyUntil = 0
  }
}
