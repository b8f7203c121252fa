import { once } from 'node:events'
import type { IngestContext } from '@skyweir/indexer'
import { XrpcError } from '@skyweir/protocol'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Redis } from 'ioredis'
import ipaddr from 'ipaddr.js'
import { RateLimiterMemory, RateLimiterRedis } from 'rate-limiter-flexible'

export const RATE_LIMIT_HEADERS = [
  'ratelimit-limit',
  'ratelimit-remaining',
  'ratelimit-reset',
  'ratelimit-policy',
  'retry-after',
]

/** How long a request waits for a frozen Redis. The connection is then dropped until Redis answers again. */
const REDIS_PATIENCE_MS = 500
/** Fetching may use this share of a caller's window. The rest is kept for reading what is already indexed. */
const MISSES_SHARE = 0.8

/** A fixed window for each caller, counted in Redis. While Redis is down, each process counts in memory. */
export class RateLimit {
  private readonly redis: Redis | undefined
  private readonly limiter: RateLimiterRedis | undefined
  private readonly callers = new WeakMap<FastifyRequest, string>()

  static async open({ settings, stream }: IngestContext): Promise<RateLimit> {
    if (!settings.API_RATE_LIMIT) return new RateLimit()
    const { requests: points, seconds: duration } = settings.API_RATE_LIMIT
    // Errors are ignored here, since the stream's own connection already logs an outage.
    const redis = stream.redis.duplicate({ socketTimeout: REDIS_PATIENCE_MS }).on('error', () => {})
    await once(redis, 'ready').catch(() => {})
    const limiter = new RateLimiterRedis({
      storeClient: redis,
      keyPrefix: `${stream.key}:callers`,
      points,
      duration,
      rejectIfRedisNotReady: true,
      insuranceLimiter: new RateLimiterMemory({ points, duration }),
    })
    return new RateLimit(redis, limiter)
  }

  private constructor(redis?: Redis, limiter?: RateLimiterRedis) {
    this.redis = redis
    this.limiter = limiter
  }

  /**
   * Counts a request against the viewer, or else its IP address. Sets a PDS's headers, and throws a 429 at
   * the limit.
   */
  async take(request: FastifyRequest, reply: FastifyReply | undefined, viewer?: string): Promise<void> {
    if (!this.limiter) return
    const { points, duration } = this.limiter
    const caller = viewer ?? networkOf(request.ip)
    this.callers.set(request, caller)
    const { consumedPoints, remainingPoints, msBeforeNext } = await this.limiter.penalty(caller)
    reply?.headers({
      'ratelimit-limit': points,
      'ratelimit-remaining': remainingPoints,
      'ratelimit-reset': Math.ceil((Date.now() + msBeforeNext) / 1000),
      'ratelimit-policy': `${points};w=${duration}`,
    })
    if (consumedPoints <= points) return
    reply?.header('retry-after', Math.max(Math.ceil(msBeforeNext / 1000), 1))
    throw new XrpcError('RateLimitExceeded', `The limit is ${points} requests in ${duration} seconds`, 429)
  }

  /**
   * Charges extra points to the caller of a request that passed `take`. Returns how many the caller could
   * afford.
   */
  async spend(request: FastifyRequest, reply: FastifyReply, cost: number): Promise<number> {
    const caller = this.callers.get(request)
    if (!this.limiter || caller === undefined) return cost
    const { points } = this.limiter
    const { consumedPoints } = await this.limiter.penalty(caller, cost)
    const excess = Math.min(Math.max(consumedPoints - Math.ceil(points * MISSES_SHARE), 0), cost)
    if (excess > 0) await this.limiter.reward(caller, excess)
    reply.header('ratelimit-remaining', Math.max(points - consumedPoints + excess, 0))
    return cost - excess
  }

  async close(): Promise<void> {
    this.redis?.disconnect()
  }
}

/** The rate limit key of an address. IPv6 is grouped by /64, since one customer usually has a whole /64. */
function networkOf(ip: string | undefined): string {
  if (!ip || !ipaddr.isValid(ip)) return 'unknown'
  const address = ipaddr.process(ip)
  return address instanceof ipaddr.IPv6 ? address.parts.slice(0, 4).join(':') : address.toString()
}
