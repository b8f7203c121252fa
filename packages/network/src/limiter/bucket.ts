import { randomUUID } from 'node:crypto'
import type { HostLimit } from '@skyweir/runtime'
import { script } from '@skyweir/runtime/redis'
import type { Redis } from 'ioredis'
import type { Signals } from './headers.ts'
import { type Grant, Line, type Rank } from './line.ts'

const acquire = script<[granted: number, window: number, cause: string, waitMs: number]>(
  new URL('acquire.lua', import.meta.url),
  { grows: true },
)
const runReport = script<null>(new URL('report.lua', import.meta.url))

/** A ticket that is not renewed for this long belonged to a process that died. */
const TICKET_MS = 15_000

/** Permission from Redis for one request. `window` numbers the rate-limit window that it was granted in. */
export interface Permit {
  ticket: string
  window: number
}

export type Outcome = Partial<Signals> & { outcome: 'ok' | 'throttled' | 'failed' }

export interface Rules extends HostLimit {
  concurrency: number
  /** How long other requests wait for the first one to a new host. 0 means until it is answered. */
  aloneMs: number
  /** The part of each limit that a request of this rank may use. */
  shareOf(rank: Rank): number
}

/**
 * One process's side of one budget in Redis: the requests that wait for it, the permits in use, and the
 * outcomes that have not been reported yet.
 */
export class Bucket {
  readonly line: Line<Permit>
  private readonly redis: Redis
  private readonly keys: string[]
  private readonly rules: () => Rules
  private readonly held = new Set<string>()
  private readonly replies = new Map<string, Permit & Outcome>()
  private ended: string[] = []
  private renewAt = performance.now() + TICKET_MS / 3

  constructor(redis: Redis, prefix: string, host: string, name: string, rules: () => Rules) {
    const base = `${prefix}:{${host}}`
    this.redis = redis
    this.keys = [base, `${base}:${name}`, `${base}:flying`, `${base}:${name}:unanswered`, `${base}:starts`]
    this.rules = rules
    this.line = new Line(
      host,
      (count, rank) => this.ask(count, rank),
      (permit) => this.free(permit),
    )
  }

  get isIdle(): boolean {
    return this.line.isEmpty && this.held.size + this.replies.size + this.ended.length === 0
  }

  /**
   * Queues a request's outcome for the next report. A later outcome for the same request replaces an earlier
   * one.
   */
  note(permit: Permit, outcome: Outcome): void {
    this.replies.set(permit.ticket, { ...this.replies.get(permit.ticket), ...permit, ...outcome })
    if (outcome.outcome !== 'ok') setImmediate(() => this.report())
    if (!this.line.isEmpty) this.line.wake()
  }

  free({ ticket }: Permit): void {
    this.held.delete(ticket)
    this.ended.push(ticket)
    if (!this.line.isEmpty) this.line.wake()
  }

  /**
   * Reports outcomes to Redis, and frees and renews tickets. It is not awaited: later commands on the
   * connection run after it, and if it is lost the tickets expire.
   */
  report(): void {
    const isRenewing = performance.now() > this.renewAt && this.held.size > 0
    if (!isRenewing && this.replies.size + this.ended.length === 0) return
    if (isRenewing) this.renewAt = performance.now() + TICKET_MS / 3
    const news = {
      life: TICKET_MS,
      concurrency: this.rules().concurrency,
      ended: this.ended,
      renewed: isRenewing ? [...this.held] : [],
      replies: [...this.replies.values()],
    }
    runReport(this.redis, this.keys, [JSON.stringify(news)]).catch(() => {})
    this.ended = []
    this.replies.clear()
  }

  private async ask(wanted: number, rank: Rank): Promise<Grant<Permit>> {
    this.report()
    const { concurrency, reserve = 0, quota = '0/0', intervalMs = 0, aloneMs, shareOf } = this.rules()
    const [requests = 0, seconds = 0] = quota.split('/').map(Number)
    const prefix = `${randomUUID().slice(-12)}:`
    const question = {
      prefix,
      wanted,
      life: TICKET_MS,
      concurrency,
      reserve,
      quota: requests,
      period: seconds * 1000,
      interval: intervalMs,
      alone: aloneMs,
      share: shareOf(rank),
    }
    const [granted, window, cause, waitMs] = await acquire(this.redis, this.keys, [JSON.stringify(question)])
    const permits = Array.from({ length: granted }, (_, n) => ({ ticket: `${prefix}${n + 1}`, window }))
    for (const { ticket } of permits) this.held.add(ticket)
    return { permits, cause, waitMs }
  }
}
