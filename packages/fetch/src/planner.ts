import { isFetchedWhenMissing, NSID, profileOf, referencesOf } from '@skyweir/bsky'
import { type Database, internDids, keyedTransaction, onServerChange } from '@skyweir/db'
import {
  actorsNamed,
  actorsUnfetched,
  PRIORITY,
  type RecordRequest,
  requestForEach,
  requestLists,
  requestRecords,
  startSweep,
} from '@skyweir/fetch-request'
import { reviewDeleted } from '@skyweir/labels'
import { formatRecordUri, type RecordUri } from '@skyweir/protocol'
import type { Settings } from '@skyweir/runtime'
import { growingTo } from '@skyweir/runtime'
import { type Filter, listGroups, readFilter, stores, syncGroup } from '@skyweir/scope'
import { type Change, isSanction, readChanges, readLogBounds } from '@skyweir/store'
import { sql } from 'kysely'
import { LRUCache } from 'lru-cache'
import { countJobs } from './jobs.ts'
import type { FetchMetrics } from './metrics.ts'
import { requestReturned } from './repair/gaps.ts'
import { readRepoStates } from './repair/repo-state.ts'

const COUNT_MS = 5000
const CHANGES_AT_ONCE = 5000
/** The most rows that `readChanges` returns. */
const ROWS_AT_ONCE = 1000
/**
 * The cache of stored records, since most references are to the same few. Retention deletes with no entry in
 * the change log, so the cache expires.
 */
const KNOWN = { ...growingTo(100_000), ttl: 600_000, ttlResolution: 1000 }
const COUNTED = new Set<string>([NSID.like, NSID.repost, NSID.follow, NSID.block])
const INTERNED = new Set<string>([NSID.post, NSID.profile])

/**
 * Follows the change log, and makes fetch requests for whatever new records refer to, so that the write path
 * does not have to. It stays `HYDRATE_DELAY_MS` behind, since a missing record may be in another worker's
 * batch. It also acts on account events, and keeps tracked groups up to date.
 */
export class FetchPlanner {
  private readonly db: Database
  private readonly settings: Settings
  private readonly metrics: FetchMetrics
  /** The URIs of records that are known to be stored. */
  private readonly stored = new LRUCache<string, true>(KNOWN)
  /** An estimate of how many records are waiting: the last count, plus those added since. */
  private waiting = 0
  private countAt = 0

  constructor(db: Database, settings: Settings, metrics: FetchMetrics) {
    this.db = db
    this.settings = settings
    this.metrics = metrics
    onServerChange(db, () => this.stored.clear())
  }

  /**
   * Handles the next page of the log, and returns true if there may be more. Repeating a page after a crash
   * is harmless.
   */
  async advance(): Promise<boolean> {
    const { db, settings } = this
    const read = await keyedTransaction(db, async (tx) => {
      const cursor = await lockCursor(tx)
      const rows =
        cursor === undefined ? [] : await readChanges(tx, cursor, CHANGES_AT_ONCE, settings.HYDRATE_DELAY_MS)
      // A jump in the ids may mean that unread rows were pruned. Checking after the read leaves no moment for
      // pruning to be missed.
      if (cursor !== undefined && rows[0]?.id !== cursor + 1) await noticePruned(tx, cursor)
      const last = rows.at(-1)
      if (!last) return undefined
      const changes = rows.flatMap((row) => row.changes)
      const filter = await readFilter(tx)
      const shed = settings.HYDRATE === 'on' ? await this.requestMissing(tx, changes, filter) : 0
      await this.followAccounts(tx, changes)
      await syncGroups(tx, changes)
      await reviewDeleted(tx, deletedIn(changes), settings.KEEP_DELETED_CAPTURES)
      await saveCursor(tx, last.id)
      return { shed, isFull: changes.length >= CHANGES_AT_ONCE || rows.length >= ROWS_AT_ONCE }
    })
    this.metrics.shed.inc(read?.shed ?? 0)
    return read?.isFull ?? false
  }

  /** Makes the fetch requests that these changes call for. Returns how many were shed. */
  private async requestMissing(tx: Database, changes: Change[], filter: Filter): Promise<number> {
    const { HYDRATE_DEPTH, HYDRATE_MAX_WAITING } = this.settings
    const requests = new Map<string, RecordRequest>()
    const lists: RecordRequest[] = []
    const request = (record: RecordUri, priority: number, depth: number) => {
      const uri = formatRecordUri(record)
      const other = requests.get(uri) ?? { priority, depth }
      if (!stores(filter, record.collection)) return
      // A list that is stored may still lack its items.
      if (record.collection === NSID.list) lists.push({ ...record, priority, depth })
      else if (!this.stored.get(uri))
        requests.set(uri, {
          ...record,
          priority: Math.min(priority, other.priority),
          depth: Math.min(depth, other.depth),
        })
    }
    for (const change of changes) {
      if (change.kind !== 'commit') continue
      if (isFetchedWhenMissing(change)) this.stored.set(formatRecordUri(change), change.record && true)
      if (!change.record) continue
      // Nine events in ten are likes, reposts, follows and blocks. People read posts, so what a live post
      // needs goes first.
      const isShown = !COUNTED.has(change.collection) && change.depth !== 0
      const priority = isShown && change.depth === undefined ? PRIORITY.live : PRIORITY.background
      const depth = (change.depth ?? 0) + 1
      // A record cannot be shown without its author's profile, so `HYDRATE_DEPTH` does not apply to that.
      request(profileOf(change.did), isShown ? PRIORITY.live : priority, depth)
      if (depth <= HYDRATE_DEPTH)
        for (const target of referencesOf(change.collection, change.record)) request(target, priority, depth)
    }
    // The write path has already interned the DIDs of referenced posts and profiles. The others must be
    // interned here.
    const uninterned = [...lists, ...requests.values()].filter(({ collection }) => !INTERNED.has(collection))
    await internDids(
      this.db,
      uninterned.map(({ did }) => did),
    )
    await requestLists(tx, lists)
    if (requests.size === 0) return 0
    if (performance.now() > this.countAt || this.waiting + requests.size > HYDRATE_MAX_WAITING) {
      this.waiting = (await countJobs(tx)).records
      this.countAt = performance.now() + COUNT_MS
    }
    const { added, shed, stored } = await requestRecords(
      tx,
      [...requests.values()],
      HYDRATE_MAX_WAITING,
      this.waiting,
    )
    this.waiting += added
    const uris = [...requests.keys()]
    for (const index of stored) this.stored.set(uris[index] ?? '', true)
    return shed
  }

  /**
   * Acts on account events. An account that goes inactive may only have moved, so its PDS is asked. For one
   * that returns, a repo fetch that failed is retried, and if it had been deleted it is backfilled.
   */
  private async followAccounts(tx: Database, changes: Change[]): Promise<void> {
    const accounts = changes.filter((change) => change.kind === 'account')
    if (accounts.length === 0) return
    const doubted = accounts
      .filter(({ active, status }) => !active && !isSanction(status))
      .map(({ did }) => did)
    await requestForEach(tx, 'status', actorsNamed(doubted), PRIORITY.live)

    const active = accounts.filter(({ active }) => active).map(({ did }) => did)
    await requestForEach(tx, 'repo', actorsUnfetched(active), PRIORITY.live)
    const returned = (await readRepoStates(tx, active)).filter(
      ({ history, isFollowed }) => history.deleted && isFollowed,
    )
    await requestReturned(
      tx,
      returned.map(({ id }) => id),
    )
  }
}

/**
 * Starts a sweep and syncs every group if changes were pruned unread, since nothing says what they called
 * for.
 */
async function noticePruned(tx: Database, cursor: number): Promise<void> {
  const { prunedThroughId } = await readLogBounds(tx)
  if (cursor >= prunedThroughId) return
  await startSweep(tx, 'the change log was pruned before a hydrator had read it')
  for (const { uri } of await listGroups(tx)) await syncGroup(tx, uri)
  await saveCursor(tx, prunedThroughId)
}

function deletedIn(changes: Change[]) {
  return changes.flatMap((change) =>
    change.kind === 'commit' && !change.record
      ? { did: change.did, path: `${change.collection}/${change.rkey}` }
      : [],
  )
}

async function syncGroups(tx: Database, changes: Change[]): Promise<void> {
  for (const { uri, owner, collection } of await listGroups(tx)) {
    const touches = (change: Change) =>
      change.did === owner &&
      (change.kind === 'commit' ? change.collection === collection : change.kind === 'account')
    if (changes.some(touches)) await syncGroup(tx, uri)
  }
}

/**
 * Locks and returns the planner's position in the change log. Undefined while another process holds the lock.
 */
async function lockCursor(tx: Database): Promise<number | undefined> {
  return (await sql<{ cursor: number }>`select cursor from fetch_planner for update skip locked`.execute(tx))
    .rows[0]?.cursor
}

async function saveCursor(tx: Database, cursor: number): Promise<void> {
  await sql`update fetch_planner set cursor = ${cursor}`.execute(tx)
}
