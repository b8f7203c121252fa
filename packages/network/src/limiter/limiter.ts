import type { IncomingHttpHeaders } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import type { HostLimits } from '@skyweir/runtime'
import type { Redis } from 'ioredis'
import { LRUCache } from 'lru-cache'
import type { Registry } from 'prom-client'
import { Bucket, type Permit, type Rules } from './bucket.ts'
import { readSignals } from './headers.ts'
import type { Rank } from './line.ts'
import { LimiterMetrics } from './metrics.ts'

/**
 * How many requests may be in flight: enough for `rate` requests a second at the host's shortest observed
 * delay, kept between `least` and `most`. For example, 2,000 a second at 80 ms needs 160.
 */
const PACES = {
  host: { least: 8, most: 8, rate: 0 },
  /**
   * A PLC directory or the handle resolver. Every event of a new account waits for a lookup, so these get the
   * most.
   */
  service: { least: 32, most: 512, rate: 2000 },
  /** All the handles under one domain. Most of the network's handles are under a single one. */
  provider: { least: 8, most: 128, rate: 500 },
}
const SERVICE_PROBE_MS = 300
/**
 * Background lookups and handle checks may use this share of a directory's limits. The rest is for signatures
 * and callers.
 */
const BACKGROUND_SHARE = 0.75
/** Successful replies are reported to Redis in batches, this often. */
const REPORT_MS = 50
const PING_MS = 500
const PROVIDER_LANE = 'handles'
/** A PDS counts this path apart from everything else. */
const GET_REPO = '/xrpc/com.atproto.sync.getRepo'

export interface LimiterOptions {
  redis: Redis
  /** Processes that use the same prefix share their budgets. */
  prefix: string
  hosts?: HostLimits
  /** The hosts of the PLC directories. */
  directories?: string[]
  /** The host of the handle resolver. */
  resolver?: string | undefined
  metrics?: Registry
}

export interface Turn {
  /** How long to wait for the limiter before throwing `NotYet`. */
  patienceMs: number
  /** The default is `caller`. */
  rank?: Rank
  /**
   * Gives the request a separate budget at its host, so that its failures hold up no other requests to that
   * host.
   */
  lane?: string
  /** A domain such as `bsky.social`. Requests to all hosts under it then share one budget. */
  provider?: string | undefined
  signal?: AbortSignal
}

/** The right to make one request. Call `answered` if a reply comes, and then always `end`. */
export interface Ticket {
  /** Returns true if the reply is a refusal for the rate limit. */
  answered(status: number, headers: IncomingHttpHeaders): boolean
  end(failed: boolean): void
}

/** One budget for each host and bucket, kept in Redis and learnt from replies. */
export class Limiter {
  private readonly options: LimiterOptions
  private readonly metrics: LimiterMetrics
  private readonly buckets = new Map<string, Bucket>()
  private readonly shortestDelays = new LRUCache<string, number>({ max: 1000 })
  private reporting: NodeJS.Timeout | undefined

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

  /** `name` is a host, with its lane after a `#` if it has one. */
  rulesOf(name: string): Rules {
    const [host = '', lane] = name.split('#')
    const { hosts = {}, directories = [], resolver } = this.options
    const isDirectory = directories.includes(name)
    const kind = isDirectory || name === resolver ? 'service' : lane === PROVIDER_LANE ? 'provider' : 'host'
    const { least, most, rate } = PACES[kind]
    const needed = Math.ceil((rate * (this.shortestDelays.get(name) ?? 0)) / 1000)
    return {
      concurrency: Math.min(Math.max(needed, least), most),
      aloneMs: kind === 'service' ? SERVICE_PROBE_MS : 0,
      shareOf: (rank) => (isDirectory && (rank === 'background' || rank === 'handle') ? BACKGROUND_SHARE : 1),
      ...hosts['*'],
      ...(Object.hasOwn(hosts, host) && hosts[host]),
    }
  }

  /**
   * Waits for the right to make a request. Throws `NotYet` as soon as it is clear that the wait would exceed
   * `patienceMs`.
   */
  async take(url: URL, { patienceMs, rank = 'caller', lane, provider, signal }: Turn): Promise<Ticket> {
    signal?.throwIfAborted()
    const host = provider ? `${provider}#${PROVIDER_LANE}` : lane ? `${url.host}#${lane}` : url.host
    const name = url.pathname === GET_REPO ? 'repo' : 'main'
    const bucket = this.bucketOf(host, name)
    const { metrics } = this
    let stopTimer: (() => void) | undefined
    const onWait = (cause: string) => {
      metrics.waits.inc({ host: metrics.label(host), cause })
      stopTimer ??= metrics.waitSeconds.startTimer()
    }
    try {
      return this.open(host, name, bucket, await bucket.line.join({ rank, patienceMs, signal, onWait }))
    } finally {
      stopTimer?.()
    }
  }

  /** Rejects the waiting requests, and sends Redis the outcomes that have not been reported. */
  close(reason: Error): void {
    for (const bucket of this.buckets.values()) {
      bucket.line.rejectAll(reason)
      bucket.report()
    }
  }

  private bucketOf(host: string, name: string): Bucket {
    const { redis, prefix } = this.options
    const key = `${host} ${name}`
    const bucket = this.buckets.get(key) ?? new Bucket(redis, prefix, host, name, () => this.rulesOf(host))
    this.buckets.set(key, bucket)
    this.reporting ??= setInterval(() => this.reportAll(), REPORT_MS).unref()
    return bucket
  }

  private reportAll(): void {
    for (const [key, bucket] of this.buckets) {
      bucket.report()
      if (bucket.isIdle) this.buckets.delete(key)
    }
    if (this.buckets.size > 0) return
    clearInterval(this.reporting)
    this.reporting = undefined
  }

  private open(host: string, name: string, bucket: Bucket, permit: Permit): Ticket {
    const { metrics, shortestDelays } = this
    const startedAt = performance.now()
    const endFlight = metrics.startFlight(host)
    let isOpen = true
    return {
      answered(status, headers) {
        const signals = readSignals(headers)
        const { budget } = signals
        const throttled = status === 429 || status === 420 || (status === 403 && budget?.remaining === 0)
        metrics.noteReply(host, name, budget, throttled)
        // 501 is a healthy host's way to say that it lacks a method.
        const outcome = throttled ? 'throttled' : status >= 500 && status !== 501 ? 'failed' : 'ok'
        const delayMs = performance.now() - startedAt
        if (status === 200 && delayMs < (shortestDelays.get(host) ?? Infinity))
          shortestDelays.set(host, delayMs)
        bucket.note(permit, { ...signals, outcome })
        return throttled
      },
      end(failed) {
        if (!isOpen) return
        isOpen = false
        endFlight()
        if (failed) bucket.note(permit, { outcome: 'failed' })
        bucket.free(permit)
      },
    }
  }
}
