import { type Miss, profileOf } from '@skyweir/bsky'
import { onServerChange } from '@skyweir/db'
import { PRIORITY, requestLists, requestRecords } from '@skyweir/fetch-request'
import type { Ingest } from '@skyweir/indexer'
import { describeError, growingTo } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'
import { Counter } from 'prom-client'
import { Hints } from '../hints.ts'
import { ProvenWriter } from '../proven-writer.ts'
import { isFinal } from '../repo-reader.ts'
import { ListedFetches } from './by-listing.ts'
import { fetchAccount, fetchOneRecord, findHolder } from './by-name.ts'
import { DEPTH, type MissContext } from './context.ts'
import { mostOf } from './most-of.ts'
import { fetchReplies } from './replies.ts'
import { Strangers } from './strangers.ts'
import { canFetchMiss, Triage } from './triage.ts'

/**
 * The points that each kind of miss costs against the caller's rate limit. The dearer kinds take many HTTP
 * requests.
 */
const COSTS = { record: 1, account: 1, handle: 1, relation: 5, collection: 5, items: 20, replies: 20 }
const MAX_RUNNING = 1000
const MAX_REMEMBERED = 100_000
/** How long an answer is remembered if it could change with no firehose event, as a handle's can. */
const UNANNOUNCED_MS = 60_000
/**
 * How long an absence with no proof is remembered. A DID may be too new for the directory, or an account may
 * return.
 */
const UNPROVEN_MS = 300_000
/** After a fetch fails, no caller waits for the same miss for this long. It doubles with each failure. */
const RETRY_MS = { first: 2000, most: 600_000 }
/** A finished fetch stays shared for this long, for callers who read the index just before it ended. */
const JUST_ENDED_MS = 1000
const LINGER_MS = 5
/**
 * Misses may exceed `HYDRATE_MAX_WAITING` by this many, so that they get into the hydrators' queue even when
 * it is full.
 */
const HEADROOM = 1000

/** A fetch that is under way, or has just ended. */
export interface Fetch {
  startedAt: number
  /** True if the index may now have more. It never rejects. */
  outcome: Promise<boolean>
}

/** Charges the caller up to this many points, and returns how many it could afford. */
export type Pay = (points: number) => Promise<number>

const FREE: Pay = async (points) => points
const ALREADY_STORED: Fetch = { startedAt: Number.POSITIVE_INFINITY, outcome: Promise.resolve(true) }

function costOf(miss: Miss): number {
  return miss.kind === 'feed' ? COSTS.collection + miss.limit : COSTS[miss.kind]
}

export function keyOf(miss: Miss): string {
  return JSON.stringify(miss, [
    'kind',
    'did',
    'handle',
    'collection',
    'rkey',
    'subject',
    'filter',
    'limit',
    'before',
    'depth',
  ])
}

/**
 * Fetches what API callers miss, in the API's own process. Equal misses share one fetch. That something does
 * not exist is remembered only in a bounded cache, so callers cannot fill Postgres by asking for made-up
 * names.
 */
export class OnDemand {
  private readonly context: MissContext
  private readonly triage: Triage
  private readonly listed: ListedFetches
  private readonly hints: Hints | undefined
  private readonly running = new Map<string, Fetch>()
  private readonly resting = new LRUCache<string, true>({ ...growingTo(MAX_REMEMBERED), ttl: UNANNOUNCED_MS })
  private readonly failures = new LRUCache<string, number>({
    ...growingTo(MAX_REMEMBERED),
    ttl: 2 * RETRY_MS.most,
  })
  private readonly holders = new LRUCache<string, string>({
    ...growingTo(MAX_REMEMBERED),
    ttl: 2 * UNANNOUNCED_MS,
  })
  private readonly fetched: Counter<'kind' | 'outcome'>
  private readonly shed: Counter

  constructor(ingest: Ingest) {
    const { db, settings, metrics } = ingest.context
    const asking = { rank: 'caller', patienceMs: Math.max(settings.HYDRATE_WAIT_MS, 1000) } as const
    this.context = {
      ingest,
      asking,
      strangers: new Strangers(ingest, asking),
      writer: new ProvenWriter(ingest, () => LINGER_MS),
      prefetch: (misses) => this.prefetch(misses),
    }
    this.triage = new Triage(db)
    onServerChange(db, () => this.resting.clear())
    this.listed = new ListedFetches(this.context)
    if (settings.HINT_APPVIEW_URL) this.hints = new Hints(ingest.http, settings.HINT_APPVIEW_URL, 'caller')
    const registers = [metrics]
    this.fetched = new Counter({
      name: 'skyweir_misses_total',
      help: "Callers' misses that were fetched, by kind and how that ended.",
      labelNames: ['kind', 'outcome'],
      registers,
    })
    this.shed = new Counter({
      name: 'skyweir_misses_shed_total',
      help: "Callers' misses that will not be fetched.",
      registers,
    })
  }

  /** The DID that a recent `handle` miss resolved to. */
  holderOf(handle: string): string | undefined {
    return this.holders.get(handle)
  }

  /** The time from which the index has everything that the account wrote. */
  async knownSince(did: string): Promise<number> {
    return (await this.triage.coverage(did)).since
  }

  /**
   * Starts the misses that are worth fetching, in order, as far as the caller can pay. Returns the fetches by
   * `keyOf`.
   */
  async request(misses: Miss[], pay: Pay): Promise<Map<string, Fetch>> {
    const fetches = new Map<string, Fetch>()
    const isSettled = (key: string) => {
      const fetch = this.running.get(key)
      if (fetch) fetches.set(key, fetch)
      return fetch !== undefined || this.resting.has(key)
    }
    const possible = misses.filter((miss) => canFetchMiss(miss) && (miss.kind !== 'replies' || this.hints))
    const fresh = [...new Map(possible.map((miss) => [keyOf(miss), miss]))].filter(([key]) => !isSettled(key))
    if (fresh.length === 0) return fetches

    const verdicts = await this.triage.judge(
      fresh.map(([, miss]) => miss),
      await this.context.writer.filter(),
    )
    for (const [index, [key]] of fresh.entries()) {
      if (verdicts[index] === 'stored') fetches.set(key, ALREADY_STORED)
      if (verdicts[index] === 'leave' && !isSettled(key)) this.rest(key, UNANNOUNCED_MS)
    }
    const needed = fresh.filter(([key], index) => verdicts[index] === 'fetch' && !isSettled(key))
    let points = needed.length > 0 ? await pay(needed.reduce((sum, [, miss]) => sum + costOf(miss), 0)) : 0
    for (const [key, miss] of needed) {
      if (isSettled(key)) continue
      if (points < costOf(miss) || this.running.size >= MAX_RUNNING) this.shed.inc()
      else {
        points -= costOf(miss)
        fetches.set(key, this.start(key, miss))
      }
    }
    return fetches
  }

  private async prefetch(misses: Miss[]): Promise<boolean> {
    // Errors are ignored: the caller will miss these next, and get the error then.
    const fetches = await this.request(misses, FREE).catch(() => new Map<string, Fetch>())
    const { patienceMs } = this.context.asking
    await mostOf(
      [...fetches.values()].map(({ outcome }) => outcome),
      patienceMs,
      patienceMs / 4,
    )
    return fetches.size > 0
  }

  private start(key: string, miss: Miss): Fetch {
    const fetch = { startedAt: performance.now(), outcome: this.run(key, miss) }
    this.running.set(key, fetch)
    void fetch.outcome.then(() => setTimeout(() => this.running.delete(key), JUST_ENDED_MS).unref())
    return fetch
  }

  private async run(key: string, miss: Miss): Promise<boolean> {
    const { kind } = miss
    const { log } = this.context.ingest.context
    try {
      const isFound = await this.fetch(miss)
      this.fetched.inc({ kind, outcome: isFound ? 'found' : 'absent' })
      if (!isFound || kind !== 'record') this.rest(key, await this.restAfter(miss))
      return isFound
    } catch (error) {
      if (isFinal(error)) {
        this.fetched.inc({ kind, outcome: 'absent' })
        this.rest(key, kind === 'handle' ? UNANNOUNCED_MS : UNPROVEN_MS)
        return false
      }
      log.debug({ miss, error: describeError(error) }, 'could not fetch what a caller missed')
      this.fetched.inc({ kind, outcome: 'failed' })
      const failures = this.failures.get(key) ?? 0
      this.failures.set(key, failures + 1)
      this.rest(key, Math.min(RETRY_MS.first * 2 ** failures, RETRY_MS.most))
      this.handOver(miss).catch(() => this.shed.inc())
      return false
    }
  }

  private async fetch(miss: Miss): Promise<boolean> {
    const { context, listed, hints } = this
    switch (miss.kind) {
      case 'record':
        return fetchOneRecord(context, miss)
      case 'account':
        return fetchAccount(context, miss)
      case 'handle':
        return this.holders.set(miss.handle, await findHolder(context, miss.handle)).has(miss.handle)
      case 'replies':
        return hints !== undefined && fetchReplies(context, hints, miss)
      case 'items':
        return listed.items(miss)
      case 'collection':
        return listed.collection(miss)
      case 'relation':
        return listed.relation(miss)
      case 'feed':
        return listed.feed(miss)
    }
  }

  /**
   * How long not to fetch a miss again. `NOT_FOUND_MS` for a record, an account, or any part of an account
   * that is indexed live, and a minute for the rest.
   */
  private async restAfter(miss: Miss): Promise<number> {
    if (miss.kind === 'handle' || miss.kind === 'replies') return UNANNOUNCED_MS
    const isLasting =
      miss.kind === 'record' || miss.kind === 'account' || (await this.triage.coverage(miss.did)).isFollowed
    return isLasting ? Number.POSITIVE_INFINITY : UNANNOUNCED_MS
  }

  private rest(key: string, ms: number): void {
    this.resting.set(key, true, { ttl: Math.min(ms, this.context.ingest.context.settings.NOT_FOUND_MS) })
  }

  /**
   * Leaves a failed miss to the hydrators as a fetch request. Throws, and saves nothing, if the DID's
   * document cannot be had.
   */
  private async handOver(miss: Miss): Promise<void> {
    if (miss.kind !== 'record' && miss.kind !== 'account' && miss.kind !== 'items') return
    const { ingest, strangers } = this.context
    const { db, settings } = ingest.context
    await strangers.adopt(miss.did)
    const record = miss.kind === 'account' ? profileOf(miss.did) : miss
    const requests = [{ ...record, priority: PRIORITY.asked, depth: DEPTH }]
    if (miss.kind === 'items') await requestLists(db, requests)
    else this.shed.inc((await requestRecords(db, requests, settings.HYDRATE_MAX_WAITING + HEADROOM)).shed)
  }
}
