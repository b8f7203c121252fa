// The misses whose keys are not known. The PDS lists a collection, and what is wanted of that is then proven.
import { authorFilter, type Miss, NSID, type Records, referencesOf } from '@skyweir/bsky'
import { PRIORITY, requestLists } from '@skyweir/fetch-request'
import { Absent } from '@skyweir/network'
import { type RecordUri, tidAt } from '@skyweir/protocol'
import { stores, whichAreStored } from '@skyweir/scope'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { fetchListItems } from '../list.ts'
import type { Listed, RepoReader } from '../repo-reader.ts'
import { DEPTH, type Errand, keep, type MissOf } from './errand.ts'
import { shared } from './strangers.ts'

/** Pages of 100 records. */
const MAX_PAGES = { feed: 3, relations: 50 }
const DOWNLOADS_AT_ONCE = 2
/** Each holds up to 5,000 DIDs. It is kept for the other replies of one thread. */
const RELATIONS = { max: 50, ttl: 60_000 }

export class ListedFetches {
  private readonly errand: Errand
  private readonly whenFree = pLimit(DOWNLOADS_AT_ONCE)
  /** For an account's follows or blocks, the key of each by its subject. */
  private readonly relations = new LRUCache<string, Promise<Map<unknown, string>>>(RELATIONS)

  constructor(errand: Errand) {
    this.errand = errand
  }

  async items(miss: MissOf<'items'>): Promise<boolean> {
    const { ingest, writer, asking, strangers, prefetch } = this.errand
    const { db } = ingest.context
    await prefetch([{ ...miss, kind: 'record' }])
    if ((await whichAreStored(db, [miss])).length === 0) throw new Absent('there is no such list')
    const fetch = { ingest, writer, asking, depth: DEPTH, whenFree: this.whenFree }
    await strangers.read(miss.did, (reader) => fetchListItems({ ...fetch, reader }, miss.rkey))
    await requestLists(db, [{ ...miss, priority: PRIORITY.asked, depth: DEPTH }], { areFetched: true })
    return true
  }

  collection({ did, collection }: MissOf<'collection'>): Promise<boolean> {
    return this.errand.strangers.read(did, async (reader) => {
      const { records } = await reader.list(collection)
      return keep(this.errand, did, await reader.prove(await this.unstored(did, records)))
    })
  }

  relation({ did, collection, subject }: MissOf<'relation'>): Promise<boolean> {
    return this.errand.strangers.read(did, async (reader) => {
      const keys = await shared(this.relations, `${did} ${collection}`, async () => {
        const records = await listUntil(reader, collection, undefined, MAX_PAGES.relations, () => false)
        return new Map(records.map(({ rkey, value }) => [value.subject, rkey]))
      })
      const rkey = keys.get(subject)
      const proven = rkey === undefined ? [] : await reader.prove([{ collection, rkey }])
      return keep(
        this.errand,
        did,
        proven.filter(({ content }) => content?.value.subject === subject),
      )
    })
  }

  /** One item more than the page holds, so that it gets a cursor. Keys are TIDs, so they are in order of time. */
  feed({ did, filter, limit, before }: MissOf<'feed'>): Promise<boolean> {
    const { strangers, writer } = this.errand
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
          // The last item of the page before may be among them.
          .slice(0, limit + (cursor ? 2 : 1)),
      )
      const chosen = lists.flat().filter((record) => newest.has(record))
      return this.keepFeedItems(reader, await this.unstored(did, chosen))
    })
  }

  /** The listing already says what the items point at, and where their gates would be, so all is asked for at once. */
  private async keepFeedItems(reader: RepoReader, items: Listed[]): Promise<boolean> {
    const { writer, prefetch } = this.errand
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
      keep(this.errand, reader.source.did, [...proven, ...gates]),
      postsOfReposts,
    ])
    return isKept
  }

  private async unstored(did: string, listed: Listed[]): Promise<Listed[]> {
    const records = listed.map((record) => ({ ...record, did }))
    const stored = new Set(await whichAreStored(this.errand.ingest.context.db, records))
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
