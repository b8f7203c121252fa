import type { Ingest } from '@skyweir/indexer'
import { Absent, parseObject, query, type Rank } from '@skyweir/network'
import { parseRecordPath } from '@skyweir/protocol'
import { grouped } from '@skyweir/runtime'
import { type CommitEvent, isDataError, reactivate, readStatusHistory } from '@skyweir/store'
import pLimit from 'p-limit'
import { Blobs } from './blobs.ts'
import { captureRecord } from './captures.ts'
import type { Job } from './jobs.ts'
import { fetchedCommit, fetchRecord, SMALL_FETCH } from './record.ts'
import { downloadRepo } from './repo/download.ts'
import { openExport } from './repo/export.ts'
import { type Loaded, loadRepo } from './repo/load.ts'

/** Downloads go to disk and may be many. Loading one takes memory and a Postgres connection. */
const LOADS_AT_ONCE = 2
/** Records that arrive within this time are written together. */
const LINGER_MS = { alone: 20, besideIngest: 300 }

export interface FetchOptions {
  /** How long to wait for the limiter before throwing `NotYet`. */
  patienceMs: number
  signal: AbortSignal
  rank?: Rank
  onBytes?: (received: number, total: number | undefined) => void
  onRecords?: (done: number, total: number) => void
}

/** Fetches one thing from its owner's PDS, verifies it, and gives it to the write path. */
export class Fetchers {
  readonly blobs: Blobs
  private readonly ingest: Ingest
  private readonly verify: boolean
  private readonly loading = pLimit(LOADS_AT_ONCE)
  private readonly writeTogether = grouped(
    (commits: CommitEvent[]) => this.ingest.writer.write(commits),
    () => LINGER_MS[this.ingest.spare.isIngesting ? 'besideIngest' : 'alone'],
  )

  constructor(ingest: Ingest) {
    this.ingest = ingest
    this.blobs = new Blobs(ingest)
    this.verify = ingest.context.settings.VERIFY === 'full'
  }

  async record({ did, path, depth, host }: Job, options: FetchOptions): Promise<undefined> {
    const parts = parseRecordPath(path)
    if (!parts) throw new Absent(`${path} is no record's path`)
    const { rev, content } = await fetchRecord(this.ingest, host, { did, ...parts }, options)
    // Even a proof of absence shows that the account exists, which a list of follows needs to know.
    await this.write(fetchedCommit(did, rev, content ? [{ ...parts, action: 'create', content }] : [], depth))
    if (!content) throw new Absent('the repo does not have it')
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
    return await this.loading(async () =>
      loadRepo(ingest, await openExport(ingest, file, { did, verify }), options),
    )
  }

  /** When an account moves, its old PDS says that it is gone. The one that its document names now decides. */
  async status({ did, host }: Job, options: FetchOptions): Promise<undefined> {
    const { http, writer, context } = this.ingest
    // Read first, so that an event that comes during the request is not overruled by an older answer.
    const [{ position = null } = {}] = await readStatusHistory(context.db, [did])
    const { body } = await query(
      http,
      host,
      'com.atproto.sync.getRepoStatus',
      { did },
      { ...SMALL_FETCH, ...options },
    )
    const answer = parseObject(body.toString())
    if (answer?.did !== did) throw new Error(`${host} did not answer with the status of ${did}`)
    if (answer.active === true && position)
      await writer.amend(did, (repo, changes) => reactivate(repo, did, position, changes))
  }

  /** A record that Postgres refuses must not fail those that it was grouped with. */
  private write(commit: CommitEvent): Promise<unknown> {
    return this.writeTogether(commit).catch((error) =>
      isDataError(error) ? this.ingest.writer.write([commit]) : Promise.reject(error),
    )
  }
}
