import { randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import type { HostLimit, HostLimits } from '@skyweir/runtime'
import { script } from '@skyweir/runtime/redis'
import type { Redis } from 'ioredis'
import type { Registry } from 'prom-client'
import { readSignals } from './headers.ts'
import { Line, type Slot, type Wait } from './line.ts'
import { LimiterMetrics } from './metrics.ts'

const acquire = script<[verdict: string, number, isUnlimited?: number]>(
  new URL('acquire.lua', import.meta.url),
  { grows: true },
)
const report = script<null>(new URL('report.lua', import.meta.url))

const CONCURRENCY = 8
/** Every event of a new account waits for the operator's own services, so they get more. */
const SERVICE_CONCURRENCY = 32
const SERVICE_PROBE_MS = 300
/** A ticket that is not renewed for this long belonged to a process that died. */
const TICKET_MS = 15_000
const PING_MS = 500

export interface LimiterOptions {
  redis: Redis
  /** Processes that use the same prefix share their budgets. */
  prefix: string
  hosts?: HostLimits
  /** The hosts that the operator has named: the PLC directory, the handle resolver, the relay. */
  services?: string[]
  metrics?: Registry
}

/** The host cannot be asked yet. Nothing was sent, or what was sent was turned away for its rate. */
export class NotYet extends Error {
  readonly waitMs: number

  constructor(host: string, cause: string, waitMs: number) {
    super(`${host} cannot be asked for ${Math.ceil(waitMs / 1000)} s (${cause})`)
    this.waitMs = waitMs
  }
}

/** The right to make one request. `end` must be called, and before it `answered` if there was a reply. */
export interface Ticket {
  /** True if the reply means "too fast". With `isComplete`, this also ends the ticket. */
  answered(status: number, headers: IncomingHttpHeaders, isComplete: boolean): boolean
  end(failed: boolean): void
}

/** One budget for each host and bucket, kept in Redis and learnt from replies. */
export class Limiter {
  private readonly options: LimiterOptions
  private readonly metrics: LimiterMetrics
  private readonly lines = new Map<string, Line>()
  private readonly id = randomUUID()
  private tickets = 0

  constructor(options: LimiterOptions) {
    this.options = options
    this.metrics = new LimiterMetrics(options.metrics)
  }

  /** Whether Redis answers promptly. One that has frozen would hold `take` up for much longer. */
  isAvailable(): Promise<boolean> {
    const answer = this.options.redis.ping().then(
      () => true,
      () => false,
    )
    return Promise.race([answer, sleep(PING_MS, false, { ref: false })])
  }

  limitsOf(name: string): HostLimit & { concurrency: number } {
    const [host = ''] = name.split('#')
    const { hosts = {}, services = [] } = this.options
    const concurrency = services.includes(host) ? SERVICE_CONCURRENCY : CONCURRENCY
    return { concurrency, ...hosts['*'], ...(Object.hasOwn(hosts, host) && hosts[host]) }
  }

  /** Waits for at most `patienceMs`, and throws `NotYet` as soon as it is clear that that will not do. */
  async take(url: URL, patienceMs: number, signal?: AbortSignal, lane?: string): Promise<Ticket> {
    const host = lane ? `${url.host}#${lane}` : url.host
    // A PDS counts getRepo apart from everything else.
    const bucket = url.pathname === '/xrpc/com.atproto.sync.getRepo' ? 'repo' : 'main'
    const startedAt = performance.now()
    const key = `${host} ${bucket}`
    const line = this.lines.get(key) ?? new Line()
    let waitedFor: string | undefined
    const note = (ms: number) => {
      if (!waitedFor) return
      this.metrics.waits.inc({ host: this.metrics.label(host), cause: waitedFor })
      this.metrics.waitSeconds.observe((performance.now() - startedAt + ms) / 1000)
    }
    const attempt = async (): Promise<Ticket> => {
      for (;;) {
        signal?.throwIfAborted()
        const result = await line.next(() => this.ask(host, bucket))
        if ('tell' in result) return this.open(host, bucket, result)
        const { cause, waitMs } = result
        waitedFor ??= cause
        if (performance.now() + waitMs > startedAt + patienceMs) {
          note(waitMs)
          throw new NotYet(host, cause, waitMs)
        }
        await line.wait(waitMs, signal)
      }
    }
    if (patienceMs === 0) return attempt()

    this.lines.set(key, line)
    const ticket = await line.join(attempt).finally(() => {
      if (line.length === 0 && this.lines.get(key) === line) this.lines.delete(key)
    })
    note(0)
    return ticket
  }

  private async ask(host: string, bucket: string): Promise<Slot | Wait> {
    const { redis, prefix, services = [] } = this.options
    const { concurrency, reserve = 0, quota = '0/0', intervalMs = 0 } = this.limitsOf(host)
    const [requests = 0, seconds = 0] = quota.split('/').map(Number)
    const base = `${prefix}:{${host}}`
    const keys = [
      base,
      `${base}:${bucket}`,
      `${base}:flying`,
      `${base}:${bucket}:unanswered`,
      `${base}:starts`,
    ]
    const ticket = `${this.id}:${this.tickets++}`
    const isService = services.includes(host)
    const limits = [
      concurrency,
      reserve,
      requests,
      seconds * 1000,
      intervalMs,
      isService ? SERVICE_PROBE_MS : 0,
    ]
    const takenAt = performance.now()
    const [verdict, number, isUnlimited] = await acquire(redis, keys, [ticket, TICKET_MS, ...limits])
    if (verdict !== 'go') return { cause: verdict, waitMs: number }
    return {
      takenAt,
      isReusable: isService && isUnlimited === 1,
      tell(news) {
        const whole = { ticket, life: TICKET_MS, concurrency, window: number, ...news }
        // Not awaited: later commands queue behind it, and if it is lost the ticket expires.
        report(redis, keys, [JSON.stringify(whole)]).catch(() => {})
      },
    }
  }

  private open(host: string, bucket: string, slot: Slot): Ticket {
    const { metrics } = this
    const labels = { host: metrics.label(host) }
    const line = () => this.lines.get(`${host} ${bucket}`)
    const renewal = setInterval(slot.tell, TICKET_MS / 3, {}).unref()
    let isOpen = true
    const end = (news: object) => {
      if (!isOpen) return
      isOpen = false
      clearInterval(renewal)
      metrics.inFlight.dec(labels)
      if (line()?.handOn(slot)) return
      slot.tell({ ...news, ended: true })
      line()?.freed()
    }
    metrics.inFlight.inc(labels)
    return {
      answered(status, headers, isComplete) {
        const signals = readSignals(headers)
        const { budget } = signals
        const throttled = status === 429 || status === 420 || (status === 403 && budget?.remaining === 0)
        const label = metrics.label(host, throttled || budget !== undefined)
        if (throttled) metrics.throttled.inc({ host: label })
        if (budget) metrics.remaining.set({ host: label, bucket }, budget.remaining)
        if (budget) metrics.limit.set({ host: label, bucket }, budget.limit)
        // 501 is a healthy host's way to say that it lacks a method.
        const news = {
          ...signals,
          outcome: throttled ? 'throttled' : status >= 500 && status !== 501 ? 'failed' : 'ok',
        }
        if (budget || news.outcome !== 'ok') line()?.troubled()
        if (isComplete) end(news)
        else slot.tell(news)
        return throttled
      },
      end(failed) {
        if (failed) line()?.troubled()
        end(failed ? { outcome: 'failed' } : {})
      },
    }
  }
}
