import { withDids } from '@skyweir/bsky/xrpc'
import type { Database } from '@skyweir/db'
import { whichAreWithheld } from '@skyweir/labels'
import type { Catalog } from '@skyweir/lexicons'
import { parseRecordUri } from '@skyweir/protocol'
import type { LinkCount, LinkFilter, Page, Window } from '@skyweir/query'
import { getRecords, readActors, type StoredRecord, type Subject } from '@skyweir/store'
import DataLoader from 'dataloader'
import type { GraphQLResolveInfo } from 'graphql'
import { type Estimate, LIMITS, refusal, tooCostly } from './limits.ts'
import type { Sources } from './sources.ts'

/** What resolvers are given. A subscription has a new execution for each event. */
export interface Context {
  execution: Execution
}

/** One run of a query: what it may still spend, and its joins, which are batched. */
export class Execution {
  readonly sources: Sources
  readonly estimate: Estimate
  private cost: number
  private bytes = 0
  private readonly deadline: number
  private readonly timeoutMs: number
  private queue: Promise<unknown> = Promise.resolve()
  private readonly loaders = new Map<string, unknown>()

  constructor(sources: Sources, estimate: Estimate) {
    this.sources = sources
    this.estimate = estimate
    this.cost = estimate.cost
    this.timeoutMs = sources.timeoutMs
    this.deadline = Date.now() + this.timeoutMs
  }

  /**
   * Runs database work in turn, so that a request uses one connection at a time. Nothing starts after the
   * deadline.
   */
  query<T>(work: (db: Database) => Promise<T>): Promise<T> {
    const result = this.queue.then(() => {
      if (Date.now() > this.deadline)
        throw refusal('TooSlow', `The query took longer than the limit of ${this.timeoutMs} ms.`)
      return work(this.sources.queries)
    })
    this.queue = result.catch(() => {})
    return result
  }

  /** Charges for an array's real length, since the estimate assumed one item. Throws above the cost limit. */
  spendOnItems(count: number, { fieldNodes }: GraphQLResolveInfo): void {
    for (const node of fieldNodes)
      this.cost += Math.max(count - 1, 0) * (this.estimate.weights.get(node) ?? 0)
    if (this.cost > LIMITS.cost) throw tooCostly()
  }

  /** Counts a value's size towards the limit on the response, and returns the value. */
  output<T>(value: T): T {
    if (this.bytes <= LIMITS.bytes)
      this.bytes += typeof value === 'string' ? value.length : (JSON.stringify(value)?.length ?? 0)
    if (this.bytes > LIMITS.bytes)
      throw refusal(
        'TooLarge',
        `The answer is over the limit of ${LIMITS.bytes} bytes. Ask for smaller pages.`,
      )
    return value
  }

  /** Loads a record by URI. Undefined if it is not stored, is taken down, or its account is inactive. */
  record(uri: string): Promise<StoredRecord | undefined> {
    return this.load('record', uri, async (db, given) => {
      const uris = await withDids(
        { db },
        given.map((uri) => (uri.includes('\0') ? '' : uri)),
      )
      const keys = uris.flatMap((uri) => parseRecordUri(uri) ?? [])
      const actors = await readActors(db, new Set(keys.map(({ did }) => did)))
      const records = await getRecords(
        db,
        keys.filter(({ did }) => actors.get(did)?.active),
      )
      const withheld = await whichAreWithheld(db, records, ({ did, collection, rkey }) => ({
        did,
        path: `${collection}/${rkey}`,
      }))
      const byUri = new Map(
        records.filter((record) => !withheld.has(record)).map((record) => [record.uri, record]),
      )
      return uris.map((uri) => byUri.get(uri))
    })
  }

  backlinks(subject: Subject, filter: LinkFilter, window: Window): Promise<Page> {
    return this.load(`page ${JSON.stringify([filter, window])}`, subject, (db, subjects) =>
      this.sources.backlinks.pages(db, subjects, filter, window),
    )
  }

  backlinkTotal(subject: Subject, filter: LinkFilter): Promise<number> {
    return this.load(`total ${JSON.stringify(filter)}`, subject, (db, subjects) =>
      this.sources.backlinks.totals(db, subjects, filter),
    )
  }

  backlinkCounts(subject: Subject): Promise<LinkCount[]> {
    return this.load('counts', subject, (db, subjects) => this.sources.backlinks.counts(db, subjects))
  }

  private load<Key, Value>(
    name: string,
    key: Key,
    batch: (db: Database, keys: readonly Key[]) => Promise<Value[]>,
  ): Promise<Value> {
    const loader =
      (this.loaders.get(name) as DataLoader<Key, Value, string> | undefined) ??
      new DataLoader<Key, Value, string>((keys) => this.query((db) => batch(db, keys)), {
        cacheKeyFn: (key) => JSON.stringify(key),
      })
    this.loaders.set(name, loader)
    return loader.load(key)
  }
}

const verdicts = new WeakMap<StoredRecord, boolean>()

/**
 * Whether a record is valid by its lexicon. Validates again, since the lexicon may be newer than the stored
 * verdict.
 */
export function isTyped(catalog: Catalog, record: StoredRecord): boolean {
  const { collection, value, rkey, invalid } = record
  if (!catalog.record(collection) || invalid) return false
  const verdict = verdicts.get(record) ?? catalog.whyInvalid(collection, value, rkey) === undefined
  verdicts.set(record, verdict)
  return verdict
}
