import { requestChecks } from '@skyweir/fetch-request'
import type { Ingest } from '@skyweir/indexer'
import { Absent } from '@skyweir/network'
import { parseRecordPath } from '@skyweir/protocol'
import { coversList, readCoverage } from '@skyweir/scope'
import pLimit from 'p-limit'
import { Blobs } from './blobs.ts'
import { captureRecord } from './captures.ts'
import type { FetchOptions } from './fetch-options.ts'
import type { Job } from './jobs.ts'
import { fetchListItems } from './list.ts'
import { ProvenWriter } from './proven-writer.ts'
import { openReader } from './record.ts'
import { checkAccount } from './repair/account.ts'
import { recheckRecord } from './repair/recheck.ts'
import { rewindIfLower } from './repair/rewind.ts'
import { downloadRepo } from './repo/download.ts'
import { openExport } from './repo/export.ts'
import { type Loaded, loadRepo } from './repo/load.ts'

/**
 * Many repos may download at once, since they go to disk. Loading one takes memory and a Postgres connection.
 */
const LOADS_AT_ONCE = 2
/** Records that arrive within this time are written together. */
const LINGER_MS = { alone: 20, besideIngest: 300 }

/** A method for each kind of fetch request. Each asks the owner's PDS, and stores what it learns. */
export class Fetchers {
  readonly blobs: Blobs
  private readonly ingest: Ingest
  private readonly verify: boolean
  private readonly loading = pLimit(LOADS_AT_ONCE)
  private readonly writer: ProvenWriter

  constructor(ingest: Ingest) {
    this.ingest = ingest
    this.writer = new ProvenWriter(
      ingest,
      () => LINGER_MS[ingest.spare.isIngesting ? 'besideIngest' : 'alone'],
    )
    this.blobs = new Blobs(ingest)
    this.verify = ingest.context.settings.VERIFY === 'full'
  }

  async record(job: Job, options: FetchOptions): Promise<undefined> {
    await this.fetchOne(job, options)
  }

  async list(job: Job, options: FetchOptions): Promise<undefined> {
    const { ingest, writer } = this
    if (coversList(await readCoverage(ingest.context.db, job.did), job.path.split('/')[1] ?? '')) return
    const { reader, rkey } = await this.fetchOne(job, options)
    await fetchListItems(
      { ingest, writer, reader, asking: options, depth: job.depth || 1, failures: job.attempts },
      rkey,
    )
  }

  capture(job: Job, options: FetchOptions): Promise<undefined> {
    return captureRecord(this.ingest, job, options)
  }

  blob(job: Job, options: FetchOptions): Promise<undefined> {
    return this.blobs.hash(job, options)
  }

  async repo({ did, host, attempts }: Job, options: FetchOptions): Promise<Loaded> {
    const { ingest, verify } = this
    await using file = await downloadRepo(ingest, host, did, options, attempts)
    return await this.loading(async () => {
      const exported = await openExport(ingest, file, { did, verify })
      const wasRewound = await rewindIfLower(ingest, host, exported, {
        signal: options.signal,
        rank: options.rank,
      })
      const loaded = await loadRepo(ingest, exported, options)
      // A commit that came between the download and the rewind was ignored for its low rev.
      if (wasRewound) await requestChecks(ingest.context.db, [did])
      return loaded
    })
  }

  recheck(job: Job, options: FetchOptions): Promise<undefined> {
    return recheckRecord(this.ingest, job, options)
  }

  status(job: Job, options: FetchOptions): Promise<undefined> {
    return checkAccount(this.ingest, job, options)
  }

  private async fetchOne({ did, path, depth, host }: Job, options: FetchOptions) {
    const parts = parseRecordPath(path)
    if (!parts) throw new Absent(`${path} is no record's path`)
    const reader = openReader(this.ingest, host, did, options)
    const proven = await reader.proveOne(parts)
    await this.writer.write(did, await this.writer.withGates(reader, [proven]), depth || 1)
    if (!proven.content) throw new Absent('the repo does not have it')
    return { reader, rkey: parts.rkey }
  }
}
