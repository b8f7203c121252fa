import type { Miss } from '@skyweir/bsky'
import type { Misses } from '@skyweir/bsky/xrpc'
import { keyOf, mostOf } from '@skyweir/fetch/on-demand'
import { describeError } from '@skyweir/runtime'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ApiContext } from './context.ts'

/** The most that one call's misses may count for. */
const MAX_POINTS = 500
/** Once one fetch has brought something, the others get this share of the wait before the call reads again. */
const GRACE = 1 / 6

/** One call's misses: it pays for them from the caller's rate limit, and waits for them up to `HYDRATE_WAIT_MS` in all. */
export class CallMisses implements Misses {
  /** From then on the call reads from the primary, since a replica may not have it yet. */
  hasFetched = false
  private readonly api: ApiContext
  private readonly request: FastifyRequest
  private readonly reply: FastifyReply
  /** The keys of those that it need not wait for again. */
  private readonly ended = new Set<string>()
  private waitedMs = 0
  private points = 0

  constructor(api: ApiContext, request: FastifyRequest, reply: FastifyReply) {
    this.api = api
    this.request = request
    this.reply = reply
  }

  /** True if the index may now have more. What is still under way is waited for again if it is missed again. */
  readonly fetch = async (misses: Miss[]): Promise<boolean> => {
    const { onDemand, ingest, log } = this.api
    const open = misses.filter((miss) => !this.ended.has(keyOf(miss)))
    const { HYDRATE, HYDRATE_WAIT_MS } = ingest.context.settings
    if (HYDRATE === 'off' || open.length === 0) return false
    // With a replica, reads go on while the primary is away.
    const fetches = await onDemand.request(open, this.pay).catch((error) => {
      log.warn({ error: describeError(error) }, 'could not fetch what a caller missed')
    })
    for (const key of open.map(keyOf)) if (!fetches?.has(key)) this.ended.add(key)
    const startedAt = performance.now()
    const leftMs = HYDRATE_WAIT_MS - this.waitedMs
    if (!fetches?.size || leftMs <= 0) return false

    let hasMore = false
    let isWaiting = true
    const outcomes = [...fetches].map(async ([key, { outcome }]) => {
      const isStored = await outcome
      if (isWaiting) this.ended.add(key)
      hasMore ||= isStored
      return isStored
    })
    // A fetch that an earlier call has already waited out holds up no later one.
    const newest = Math.max(...[...fetches.values()].map((fetch) => fetch.startedAt))
    const limitMs = Math.min(leftMs, Math.max(newest + HYDRATE_WAIT_MS - startedAt, 0))
    await mostOf(outcomes, limitMs, GRACE * HYDRATE_WAIT_MS)
    isWaiting = false
    this.waitedMs += performance.now() - startedAt
    // One that has not ended may have stored a part, such as a profile whose handle is slow to check.
    const unfinished = [...fetches.keys()].filter((key) => !this.ended.has(key))
    if (!hasMore) for (const key of unfinished) this.ended.add(key)
    hasMore ||= unfinished.length > 0
    this.hasFetched ||= hasMore
    return hasMore
  }

  /** For what a skeleton is read from, which has no use for a part. */
  async fetchAll(misses: Miss[]): Promise<boolean> {
    let hasMore = false
    while (await this.fetch(misses)) hasMore = true
    return hasMore
  }

  /** The time from which nothing of an account's can be missed. */
  async knownSince(did: string): Promise<number> {
    const { onDemand, ingest } = this.api
    return ingest.context.settings.HYDRATE === 'off' ? 0 : onDemand.knownSince(did).catch(() => 0)
  }

  /** The DID of each of these handles that the network confirms. */
  async findHolders(handles: string[]): Promise<(string | undefined)[]> {
    const names = handles.map((handle) => handle.toLowerCase())
    await this.fetchAll(names.map((handle) => ({ kind: 'handle', handle })))
    return names.map((handle) => this.api.onDemand.holderOf(handle))
  }

  private readonly pay = async (points: number): Promise<number> => {
    const asked = Math.min(points, MAX_POINTS - this.points)
    const paid = asked > 0 ? await this.api.rateLimit.spend(this.request, this.reply, asked) : 0
    this.points += paid
    return paid
  }
}
