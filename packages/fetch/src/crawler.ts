import { isValidHandle } from '@atproto/syntax'
import type { Ingest } from '@skyweir/indexer'
import { NotYet, parseObject, query, XrpcFailure } from '@skyweir/network'
import { type Fields, isDid, isMap } from '@skyweir/protocol'
import { backoffMs, describeError, type Log } from '@skyweir/runtime'
import { readFilter, track } from '@skyweir/scope'
import { addListings, type Crawl, claimListing, saveListing } from './crawl-table.ts'
import { countJobs } from './jobs.ts'

const BY_COLLECTION = 'com.atproto.sync.listReposByCollection'
const HOSTS = 'com.atproto.sync.listHosts'
const REPOS = 'com.atproto.sync.listRepos'
const PAGE = 1000
const IDLE_MS = 1000
const DAY_MS = 24 * 3_600_000
const MAX_CURSOR_LENGTH = 2000
const REQUEST = { maxBytes: 5_000_000, timeoutMs: 10_000, patienceMs: 0, rank: 'background' } as const

/**
 * Discovers repos and tracks them. Each listing's cursor is in Postgres, and a finished listing is read again
 * after a day.
 */
export class Crawler {
  private readonly ingest: Ingest
  private readonly relay: string
  private readonly log: Log

  constructor(ingest: Ingest, relay: string, log: Log) {
    this.ingest = ingest
    this.relay = relay
    this.log = log
  }

  /** Reads one page of one listing. Returns how long to wait before the next. */
  async step(signal: AbortSignal): Promise<number> {
    const { db, settings } = this.ingest.context
    if ((await countJobs(db)).repos >= settings.CRAWLER_MAX_WAITING) return IDLE_MS
    const { mode, signals } = await readFilter(db)
    const bySignal = mode === 'filter' && signals.length > 0
    // A relay cannot list by prefix. Those accounts are found when they next write.
    const collections = bySignal ? signals.filter((pattern) => !pattern.endsWith('*')) : []
    if (bySignal && collections.length === 0) return IDLE_MS
    const relay = { origin: this.relay, trusted: true }
    await addListings(
      db,
      bySignal
        ? collections.map((collection) => ({ ...relay, method: BY_COLLECTION, collection }))
        : [{ ...relay, method: HOSTS, collection: '' }],
    )

    const crawl = await claimListing(db, collections)
    if (!crawl) return IDLE_MS
    try {
      const cursor = await this.readPage(crawl, signal)
      await saveListing(db, { ...crawl, cursor, failures: 0 }, cursor === null ? DAY_MS : 0)
    } catch (error) {
      const isPause = error instanceof NotYet || signal.aborted
      const afterMs =
        error instanceof NotYet ? error.waitMs : isPause ? 0 : backoffMs(crawl.failures, 2000, DAY_MS)
      if (!isPause)
        this.log.warn(
          { origin: crawl.origin, method: crawl.method, error: describeError(error) },
          'could not crawl',
        )
      await saveListing(db, { ...crawl, failures: crawl.failures + Number(!isPause) }, afterMs)
    }
    return 0
  }

  /** Returns the next cursor, or null at the end. */
  private async readPage(crawl: Crawl, signal: AbortSignal): Promise<string | null> {
    const { http, context } = this.ingest
    const { origin, method, collection, trusted, cursor } = crawl
    const params = {
      limit: String(PAGE),
      ...(collection && { collection }),
      ...(cursor !== null && { cursor }),
    }
    const reply = await query(http, origin, method, params, { ...REQUEST, trusted, signal }).catch(
      async (error) => {
        if (method !== HOSTS || !(error instanceof XrpcFailure) || error.status > 501 || error.status === 500)
          throw error
      },
    )
    if (!reply) {
      // `listHosts` is not served, so the source must be a PDS. List its repos instead.
      await addListings(context.db, [{ origin, method: REPOS, collection: '', trusted }])
      return null
    }
    const page = parseObject(reply.body.toString(), 10 * PAGE)
    const items = page?.[method === HOSTS ? 'hosts' : 'repos']
    if (!page || !Array.isArray(items)) throw new Error('the answer is not a listing')
    const listed = items.filter(isMap)
    if (method === HOSTS) {
      const origins = listed.flatMap((host) => this.originOf(host) ?? [])
      await addListings(
        context.db,
        origins.map((origin) => ({ origin, method: REPOS, collection: '', trusted: false })),
      )
    } else {
      await track(
        context.db,
        listed
          .filter(({ active }) => active !== false)
          .map(({ did }) => did)
          .filter(isDid),
        'crawler',
      )
    }
    const next = page.cursor
    const goesOn =
      typeof next === 'string' && /^[^\0]+$/.test(next) && next.length <= MAX_CURSOR_LENGTH && next !== cursor
    return goesOn && items.length > 0 ? next : null
  }

  private originOf({ hostname, status }: Fields): string | undefined {
    if (typeof hostname !== 'string' || status === 'banned') return undefined
    // The limiter's HTTP client refuses these unless private hosts are allowed.
    if (/^(localhost|127\.0\.0\.1):\d{1,5}$/.test(hostname)) return `http://${hostname}`
    return isValidHandle(hostname) ? `https://${hostname.toLowerCase()}` : undefined
  }
}
