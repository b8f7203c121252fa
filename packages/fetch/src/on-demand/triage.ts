import { isValidHandle } from '@atproto/syntax'
import { isFetchedWhenMissing, type Miss, NSID, profileOf } from '@skyweir/bsky'
import type { Database } from '@skyweir/db'
import { isDid, type RecordUri } from '@skyweir/protocol'
import { type Coverage, coversList, type Filter, readCoverage, stores } from '@skyweir/scope'
import { INVALID_HANDLE } from '@skyweir/store'
import { LRUCache } from 'lru-cache'
import { readStandings, type Standing } from './standing.ts'
import { shared } from './strangers.ts'

const COVERAGE = { max: 20_000, ttl: 60_000, ttlResolution: 1000 }

/** `stored` means that it has come since the caller looked, or has yet to reach the replica. */
export type Verdict = 'fetch' | 'stored' | 'leave'

/** Whether a miss is of something that can be asked for at all. */
export function isFetchable(miss: Miss): boolean {
  if (miss.kind === 'handle') return isValidHandle(miss.handle) && miss.handle !== INVALID_HANDLE
  // A feed generator may name a repost as its reason.
  if (miss.kind === 'record') return isFetchedWhenMissing(miss) || miss.collection === NSID.repost
  if (miss.kind === 'items') return miss.collection === NSID.list
  return miss.kind === 'replies' ? miss.collection === NSID.post : isDid(miss.did)
}

/** Decides from Postgres which misses are worth a request. */
export class Triage {
  private readonly db: Database
  private readonly coverages = new LRUCache<string, Promise<Coverage>>(COVERAGE)

  constructor(db: Database) {
    this.db = db
  }

  /** As it was up to a minute ago. */
  coverage(did: string): Promise<Coverage> {
    return shared(this.coverages, did, () => readCoverage(this.db, did))
  }

  /** In the order asked. */
  async judge(misses: Miss[], filter: Filter): Promise<Verdict[]> {
    const asked = misses.filter((miss) => recordOf(miss))
    const found = await readStandings(
      this.db,
      asked.flatMap((miss) => recordOf(miss) ?? []),
    )
    const standings = new Map(asked.map((miss, index) => [miss, found[index]]))
    return Promise.all(misses.map((miss) => this.judgeOne(miss, standings.get(miss), filter)))
  }

  private async judgeOne(miss: Miss, standing: Standing | undefined, filter: Filter): Promise<Verdict> {
    if (miss.kind === 'handle') return 'fetch'
    if (standing && !standing.mayFetch) return 'leave'
    const record = standing?.record
    if (miss.kind === 'account') {
      const lacksProfile = record === 'unknown' && stores(filter, NSID.profile)
      if (!standing?.isActive || lacksProfile || standing.handle === 'unchecked') return 'fetch'
      return record === 'stored' && standing.handle === 'verified' ? 'stored' : 'leave'
    }
    const collection =
      miss.kind === 'feed' ? NSID.post : miss.kind === 'items' ? NSID.listItem : miss.collection
    if (!stores(filter, collection)) return 'leave'
    if (miss.kind === 'record')
      return record === 'unknown' ? 'fetch' : record === 'stored' ? 'stored' : 'leave'
    if (miss.kind === 'replies') return record === 'stored' && !standing?.hasReplies ? 'fetch' : 'leave'
    if (miss.kind === 'items' && (standing?.hasItems || record === 'gone')) return 'leave'
    const coverage = await this.coverage(miss.did)
    const isCovered = miss.kind === 'items' ? coversList(coverage, miss.rkey) : coverage.since === 0
    return coverage.mayFetch && !isCovered ? 'fetch' : 'leave'
  }
}

function recordOf(miss: Miss): RecordUri | undefined {
  if (miss.kind === 'account') return profileOf(miss.did)
  return 'rkey' in miss ? miss : undefined
}
