import { isValidHandle } from '@atproto/syntax'
import { isFetchedWhenMissing, type Miss, NSID, profileOf } from '@skyweir/bsky'
import type { Database } from '@skyweir/db'
import { isDid, type RecordUri } from '@skyweir/protocol'
import { growingTo } from '@skyweir/runtime'
import { type Coverage, coversList, type Filter, readCoverage, stores } from '@skyweir/scope'
import { INVALID_HANDLE } from '@skyweir/store'
import { LRUCache } from 'lru-cache'
import { type IndexState, readIndexStates } from './index-state.ts'
import { shared } from './strangers.ts'

const COVERAGE = { ...growingTo(20_000), ttl: 60_000, ttlResolution: 1000 }

/**
 * `stored`: it arrived after the caller looked, or has not reached the replica yet. `leave`: there is nothing
 * to fetch.
 */
export type Verdict = 'fetch' | 'stored' | 'leave'

/** Whether a miss names something of a kind that can be fetched at all. */
export function canFetchMiss(miss: Miss): boolean {
  if (miss.kind === 'handle') return isValidHandle(miss.handle) && miss.handle !== INVALID_HANDLE
  // Reposts are not otherwise fetched, but a feed generator may name one as an item's reason.
  if (miss.kind === 'record') return isFetchedWhenMissing(miss) || miss.collection === NSID.repost
  if (miss.kind === 'items') return miss.collection === NSID.list
  return miss.kind === 'replies' ? miss.collection === NSID.post : isDid(miss.did)
}

/** Decides, from what is in Postgres, which misses are worth fetching. */
export class Triage {
  private readonly db: Database
  private readonly coverages = new LRUCache<string, Promise<Coverage>>(COVERAGE)

  constructor(db: Database) {
    this.db = db
  }

  /** The account's coverage, cached for up to a minute. */
  coverage(did: string): Promise<Coverage> {
    return shared(this.coverages, did, () => readCoverage(this.db, did))
  }

  /** Returns one verdict for each miss, in the same order. */
  async judge(misses: Miss[], filter: Filter): Promise<Verdict[]> {
    const asked = misses.filter((miss) => recordOf(miss))
    const found = await readIndexStates(
      this.db,
      asked.flatMap((miss) => recordOf(miss) ?? []),
    )
    const states = new Map(asked.map((miss, index) => [miss, found[index]]))
    return Promise.all(misses.map((miss) => this.judgeOne(miss, states.get(miss), filter)))
  }

  private async judgeOne(miss: Miss, state: IndexState | undefined, filter: Filter): Promise<Verdict> {
    if (miss.kind === 'handle') return 'fetch'
    if (state && !state.mayFetch) return 'leave'
    const record = state?.record
    if (miss.kind === 'account') {
      const lacksProfile = record === 'unknown' && stores(filter, NSID.profile)
      if (!state?.isActive || lacksProfile || state.handle === 'unchecked') return 'fetch'
      return record === 'stored' && state.handle === 'verified' ? 'stored' : 'leave'
    }
    const collection =
      miss.kind === 'feed' ? NSID.post : miss.kind === 'items' ? NSID.listItem : miss.collection
    if (!stores(filter, collection)) return 'leave'
    if (miss.kind === 'record')
      return record === 'unknown' ? 'fetch' : record === 'stored' ? 'stored' : 'leave'
    if (miss.kind === 'replies') return record === 'stored' && !state?.hasReplies ? 'fetch' : 'leave'
    if (miss.kind === 'items' && (state?.hasItems || record === 'gone')) return 'leave'
    const coverage = await this.coverage(miss.did)
    const isCovered = miss.kind === 'items' ? coversList(coverage, miss.rkey) : coverage.since === 0
    return coverage.mayFetch && !isCovered ? 'fetch' : 'leave'
  }
}

function recordOf(miss: Miss): RecordUri | undefined {
  if (miss.kind === 'account') return profileOf(miss.did)
  return 'rkey' in miss ? miss : undefined
}
