// Fetches the misses whose record keys are not known. The PDS lists the collection, and the records needed
// are then proven.
import { authorFilter, type Miss, NSID, type Records, referencesOf } from '@skyweir/bsky'
import { PRIORITY, requestLists } from '@skyweir/fetch-request'
import { Absent } from '@skyweir/network'
import { type RecordUri, tidAt } from '@skyweir/protocol'
import { stores, whichAreStored } from '@skyweir/scope'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { fetchListItems } from '../list.ts'
import type { Listed, RepoReader } from '../repo-reader.ts'
import { DEPTH, type MissContext, type MissOf, storeFound } from './context.ts'
import { shared } from './strangers.ts'

/** Pages of 100 records. */
const MAX_PAGES = { feed: 3, relations: 50 }
const DOWNLOADS_AT_ONCE = 2
/** Cached so that the other replies in a thread can reuse a listing. Each entry holds up to 5,000 DIDs. */
const RELATIONS = { max: 50, ttl: 60_000 }

export class ListedFetches {
  private readonly context: MissContext
  private readonly whenFree = pLimit(DOWNLOADS_AT_ONCE)
  /** For an account's follows or blocks, a map from each subject to the record's key. */
  private readonly relations = new LRUCache<string, Promise<Map<unknown, string>>>(RELATIONS)

  constructor(context: MissContext) {
    this.context = context
  }

  async items(miss: MissOf<'items'>): Promise<boolean> {
    const { ingest, writer, asking, strangers, prefetch } = this.context
    const { db } = ingest.context
    await prefetch([{ ...miss, kind: 'record' }])
    if ((await whichAreStored(db, [miss])).length === 0) throw new Absent('there is no such list')
    const fetch = { ingest, writer, asking, depth: DEPTH, whenFree: this.whenFree }
    await strangers.read(miss.did, (reader) => fetchListItems({ ...fetch, reader }, miss.rkey))
    await requestLists(db, [{ ...miss, priority: PRIORITY.asked, depth: DEPTH }], { areFetched: true })
    return true
  }

  collection({ did, collection }: MissOf<'collection'>): Promise<boolean> {
    return this.context.strangers.read(did, async (reader) => {
      const { records } = await reader.list(collection)
      return storeFound(this.context, did, await reader.prove(await this.unstored(did, records)))
    })
  }

  relation({ did, collection, subject }: MissOf<'relation'>): Promise<boolean> {
    return this.context.strangers.read(did, async (reader) => {
      const keys = await shared(this.relations, `${did} ${collection}`, async () => {
        const records = await listUntil(reader, collection, undefined, MAX_PAGES.relations, () => false)
        return new Map(records.map(({ rkey, value }) => [value.subject, rkey]))
      })
      const rkey = keys.get(subject)
      const proven = rkey === undefined ? [] : await reader.prove([{ collection, rkey }])
      return storeFound(
        this.context,
        did,
        proven.filter(({ content }) => content?.value.subject === subject),
      )
    })
  }

  /**
   * Fetches a page of an author's feed, and one more item so that the page gets a cursor. Keys are TIDs, so
   * they sort by time.
   */
  feed({ did, filter, limit, before }: MissOf<'feed'>): Promise<boolean> {
    const { strangers, writer } = this.context
    const { takes, reposts } = authorFilter(filter)
    const cursor = before === undefined ? undefined : tidAt(Math.max(before, 0) + 1)
    const isTaken = ({ collection, value }: Listed) => {
      try {
        return collection === NSID.repost || takes(value as unknown as Records['post'], did)
      } catch {
        // It is not a valid post.
        return false
      }
    }
    return strangers.read(did, async (reader) => {
      const hasReposts = reposts && stores(await writer.filter(), NSID.repost)
      const isEnough = (records: Listed[]) => records.filter(isTaken).length > limit + 1
      const lists = await Promise.all(
        [NSID.post, ...(hasReposts ? [NSID.repost] : [])].map((collection) =>
          listUntil(reader, collection, cursor, MAX_PAGES.feed, isEnough),
        ),
      )
      const newest = new Set(
        lists
          .flat()
          .filter(isTaken)
          .sort((a, b) => (a.rkey < b.rkey ? 1 : -1))
          // With a cursor, the previous page's last item may be listed again.
          .slice(0, limit + (cursor ? 2 : 1)),
      )
      const chosen = lists.flat().filter((record) => newest.has(record))
      return this.storeFeedItems(reader, await this.unstored(did, chosen))
    })
  }

  /**
   * The listing already shows what the items point at, so the items, their gates and their references are
   * fetched together.
   */
  private async storeFeedItems(reader: RepoReader, items: Listed[]): Promise<boolean> {
    const { writer, prefetch } = this.context
    const targetsOf = (collection: string) =>
      items.flatMap((item) => (item.collection === collection ? referencesOf(collection, item.value) : []))
    const [reposted, shown] = [targetsOf(NSID.repost), targetsOf(NSID.post)]
    const asMiss = (target: RecordUri): Miss => ({ kind: 'record', ...target })
    void prefetch([
      ...shown.map(asMiss),
      ...[...reposted, ...shown].map(({ did }): Miss => ({ kind: 'account', did })),
    ])
    // A repost is in no feed until its post is stored.
    const postsOfReposts = prefetch(reposted.map(asMiss))
    const [proven, gates] = await Promise.all([reader.prove(items), writer.proveGates(reader, items)])
    const [isKept] = await Promise.all([
      storeFound(this.context, reader.source.did, [...proven, ...gates]),
      postsOfReposts,
    ])
    return isKept
  }

  private async unstored(did: string, listed: Listed[]): Promise<Listed[]> {
    const records = listed.map((record) => ({ ...record, did }))
    const stored = new Set(await whichAreStored(this.context.ingest.context.db, records))
    return records.filter((record) => !stored.has(record))
  }
}

async function listUntil(
  reader: RepoReader,
  collection: string,
  from: string | undefined,
  maxPages: number,
  isEnough: (records: Listed[]) => boolean,
): Promise<Listed[]> {
  const records: Listed[] = []
  for (let cursor = from, pages = 1; ; pages++) {
    const page = await reader.list(collection, cursor)
    records.push(...page.records)
    if (page.cursor === undefined || page.cursor === cursor || pages === maxPages || isEnough(records))
      return records
    cursor = page.cursor
  }
}
