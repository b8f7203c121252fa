import { setTimeout as sleep } from 'node:timers/promises'
import { backoffMs, type HostLimits, hostLimits } from '@skyweir/runtime'
import { connectRedis } from '@skyweir/runtime/redis'
import type { Registry } from 'prom-client'
import { type Reply, TooLarge } from './exchange.ts'
import { Http } from './http.ts'
import { Limiter } from './limiter/limiter.ts'
import { NotYet } from './limiter/not-yet.ts'
import { ForbiddenHost } from './public-only.ts'

export interface LimitedFetchOptions {
  redisUrl: string
  /**
   * The prefix of its Redis keys. The default shares budgets with a Skyweir on the default
   * `REDIS_STREAM_KEY`.
   */
  prefix?: string
  hosts?: HostLimits
  /** Default false: only HTTPS to public addresses. */
  allowPrivateHosts?: boolean
  /** For each attempt. Default 30 seconds. */
  timeoutMs?: number
  /** Default 10 MB. The body is read whole before the response is returned. */
  maxBytes?: number
  /**
   * Tries for a GET or HEAD that gets no answer or a 5xx. Default 3. Waiting for a rate limit is not a try.
   */
  attempts?: number
  /** Throw `NotYet` rather than wait longer than this for budget. Default: wait as long as it takes. */
  patienceMs?: number
  metrics?: Registry
}

export type LimitedFetch = typeof fetch & Disposable & { close(): void }

const BODILESS = new Set([204, 205, 304])

/** A `fetch` that stays within each host's rate limit, together with every other one on the same Redis. */
export function createLimitedFetch(options: LimitedFetchOptions): LimitedFetch {
  const { prefix = 'firehose:events:limit', attempts = 3, metrics } = options
  const { timeoutMs = 30_000, maxBytes = 10_000_000, patienceMs = Number.POSITIVE_INFINITY } = options
  const hosts = hostLimits.parse(options.hosts ?? {})
  const redis = connectRedis(options.redisUrl)
  const http = new Http(new Limiter({ redis, prefix, hosts, metrics }), options.allowPrivateHosts ?? false)

  const limited: typeof fetch = async (input, init) => {
    const given = new Request(input, init)
    const { method, signal } = given
    const body = given.body ? await given.bytes() : undefined
    const headers = Object.fromEntries(given.headers)
    const request = {
      method,
      headers,
      body,
      signal,
      timeoutMs,
      maxBytes,
      patienceMs,
      systemDns: true,
      followRedirects: given.redirect === 'follow',
    }
    for (let attempt = 1; ; attempt++) {
      const isLast = attempt >= attempts || (method !== 'GET' && method !== 'HEAD')
      try {
        const reply = await http.request(new URL(given.url), request)
        if (reply.status < 500 || isLast) return toResponse(reply)
      } catch (error) {
        signal.throwIfAborted()
        if (isLast || [NotYet, TooLarge, ForbiddenHost].some((type) => error instanceof type)) throw error
      }
      await sleep(backoffMs(attempt, 100, 5000), undefined, { signal })
    }
  }
  const close = () => {
    http.close()
    // `quit` lets the limiter's last reports reach Redis first.
    redis.quit().catch(() => redis.disconnect())
  }
  return Object.assign(limited, { close, [Symbol.dispose]: close })
}

function toResponse({ status, headers, body }: Reply): Response {
  const pairs = Object.entries(headers).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): [string, string] => [name, value]),
  )
  return new Response(BODILESS.has(status) ? null : (body as Buffer<ArrayBuffer>), { status, headers: pairs })
}
