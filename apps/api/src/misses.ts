import type { Miss } from '@skyweir/bsky'
import type { Misses } from '@skyweir/bsky/xrpc'
import { keyOf, mostOf } from '@skyweir/fetch/on-demand'
import { describeError } from '@skyweir/runtime'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ApiContext } from './context.ts'

/** The most rate limit points that one call may spend on fetching. */
const MAX_POINTS = 500
/** Once one fetch has stored something, the others get this share of `HYDRATE_WAIT_MS` to finish. */
const GRACE = 1 / 6

/**
 * Fetches what one XRPC call needs and the index lacks. The fetches are charged to the caller's rate limit,
 * and the call waits for them no longer than `HYDRATE_WAIT_MS` in total.
 */
export class CallMisses implements Misses {
  /** Once true, the call reads from the primary, since a replica may not have the fetched rows yet. */
  hasFetched = false
  private readonly api: ApiContext
  private readonly request: FastifyRequest
  private readonly reply: FastifyReply
  /** The keys of the misses that this call will not wait for again. */
  private readonly ended = new Set<string>()
  private waitedMs = 0
  private points = 0

  constructor(api: ApiContext, request: FastifyRequest, reply: FastifyReply) {
    this.api = api
    this.request = request
    this.reply = reply
  }

  /** True if the index may now have more. Passing an unfinished miss again waits for the same fetch. */
  readonly fetch = async (misses: Miss[]): Promise<boolean> => {
    const { onDemand, ingest, log } = this.api
    const open = misses.filter((miss) => !this.ended.has(keyOf(miss)))
    const { HYDRATE, HYDRATE_WAIT_MS } = ingest.context.settings
    if (HYDRATE === 'off' || open.length === 0) return false
    // A failure is only logged: with a replica, the call can still be answered while the primary is down.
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
    // The wait runs from when the newest fetch began, so a slow fetch does not delay every later call too.
    const newest = Math.max(...[...fetches.values()].map((fetch) => fetch.startedAt))
    const limitMs = Math.min(leftMs, Math.max(newest + HYDRATE_WAIT_MS - startedAt, 0))
    await mostOf(outcomes, limitMs, GRACE * HYDRATE_WAIT_MS)
    isWaiting = false
    this.waitedMs += performance.now() - startedAt
    // An unfinished fetch may have stored a part, such as a profile whose handle is still being checked.
    const unfinished = [...fetches.keys()].filter((key) => !this.ended.has(key))
    if (!hasMore) for (const key of unfinished) this.ended.add(key)
    hasMore ||= unfinished.length > 0
    this.hasFetched ||= hasMore
    return hasMore
  }

  /**
   * Keeps waiting until no fetch brings more. For data such as a list's items, where a part would give a
   * wrong page.
   */
  async fetchAll(misses: Miss[]): Promise<boolean> {
    let hasMore = false
    while (await this.fetch(misses)) hasMore = true
    return hasMore
  }

  /** The time since which the index has everything that an account wrote. 0 if nothing can be fetched. */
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
