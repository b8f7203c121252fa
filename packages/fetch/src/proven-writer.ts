import { gatesOf } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import type { RecordPath } from '@skyweir/protocol'
import { grouped } from '@skyweir/runtime'
import { type Filter, readFilter, stores } from '@skyweir/scope'
import { type CommitEvent, mayBeOneEventsFault, type RecordWrite } from '@skyweir/store'
import { LRUCache } from 'lru-cache'
import { fetchedCommit } from './record.ts'
import type { Proven, RepoReader } from './repo-reader.ts'

const FILTER_MS = 500

/** Gives proven records to the write path. Those that arrive together share a transaction. */
export class ProvenWriter {
  private readonly ingest: Ingest
  private readonly filters: LRUCache<'filter', Filter>
  private readonly writeTogether: (commits: CommitEvent[]) => Promise<unknown>

  constructor(ingest: Ingest, lingerMs: () => number) {
    this.ingest = ingest
    const fetchMethod = () => readFilter(ingest.context.db)
    this.filters = new LRUCache({ max: 1, ttl: FILTER_MS, fetchMethod, ignoreFetchAbort: true })
    this.writeTogether = grouped((lists: CommitEvent[][]) => ingest.writer.write(lists.flat()), lingerMs)
  }

  /** The filter, cached for `FILTER_MS`. */
  filter(): Promise<Filter> {
    return this.filters.forceFetch('filter')
  }

  /** Adds the gates of each post. They are stored in one transaction with it, so a post is never shown without them. */
  async withGates(reader: RepoReader, proven: Proven[]): Promise<Proven[]> {
    const found = proven.filter(({ content }) => content)
    return [...proven, ...(await this.proveGates(reader, found))]
  }

  /** Fetches the threadgates and postgates of the posts among these records, and returns those that exist. */
  async proveGates(reader: RepoReader, records: RecordPath[]): Promise<Proven[]> {
    const filter = await this.filter()
    const gates = records
      .flatMap(gatesOf)
      .filter(({ collection }) => stores(filter, collection))
      .sort((a, b) => b.collection.localeCompare(a.collection))
    return (await reader.prove(gates)).filter(({ content }) => content)
  }

  /**
   * Writes proven records. A record that is proven absent is deleted only with `deletes`. Even so, its proof
   * marks the account as existing, which a list of follows needs to know.
   */
  async write(did: string, proven: Proven[], depth: number, { deletes = false } = {}): Promise<void> {
    const filter = await this.filter()
    const toWrite = ({ collection, rkey, content }: Proven): RecordWrite[] =>
      (content ? stores(filter, collection) : deletes)
        ? [{ collection, rkey, action: content ? 'create' : 'delete', content }]
        : []
    const commits = [...Map.groupBy(proven, ({ rev }) => rev)].map(([rev, records]) =>
      fetchedCommit(did, rev, records.flatMap(toWrite), depth),
    )
    if (commits.length === 0) return
    // A record that Postgres refuses must not fail those that it was grouped with.
    await this.writeTogether(commits).catch((error) =>
      mayBeOneEventsFault(error) ? this.ingest.writer.write(commits) : Promise.reject(error),
    )
  }
}
