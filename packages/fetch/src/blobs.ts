import type { Ingest } from '@skyweir/indexer'
import { type Findings, locateBlob, readBlob, removeDropped, saveFindings } from '@skyweir/labels'
import { downloadBlob, inspectBlob, openStorage, type Storage, WrongBytes } from '@skyweir/media'
import { TooLarge } from '@skyweir/network'
import pLimit from 'p-limit'
import type { FetchOptions } from './fetch-options.ts'
import type { Job } from './jobs.ts'

/** Blobs are held in memory, so any larger than this are fetched one at a time. */
const SMALL_BYTES = 10_000_000
const TIMEOUT_MS = 5 * 60_000
const DECODES_AT_ONCE = 2

/**
 * Downloads the blobs of labelled records and hashes them in memory. The bytes are stored only with
 * `HYDRATE_BLOBS`.
 */
export class Blobs {
  private readonly ingest: Ingest
  private readonly storage: Storage
  private readonly large = pLimit(1)
  private readonly decoding = pLimit(DECODES_AT_ONCE)

  constructor(ingest: Ingest) {
    this.ingest = ingest
    this.storage = openStorage(ingest.context.settings, ingest.http)
  }

  async hash(job: Job, options: FetchOptions): Promise<undefined> {
    const { db, settings } = this.ingest.context
    const key = { actor: job.actor, cid: job.path }
    const declared = await readBlob(db, key)
    if (!declared) return
    const maxBytes = settings.BLOB_MAX_MB * 1e6
    const within = (most: number) => this.read(job, declared.mimeType, Math.min(most, maxBytes), options)
    const alone = () => this.large(() => within(maxBytes))
    // The author may have declared a false size, so it only decides whether to try the blob as a small one
    // first.
    const reading =
      (declared.size ?? 0) > SMALL_BYTES
        ? alone()
        : within(SMALL_BYTES).catch((error) =>
            error instanceof TooLarge && maxBytes > SMALL_BYTES ? alone() : Promise.reject(error),
          )
    const { findings, location } = await reading.catch((error): { findings: Findings; location?: string } => {
      if (error instanceof TooLarge)
        return { findings: { state: 'oversize', error: `it is over the limit of ${maxBytes} bytes` } }
      if (error instanceof WrongBytes) return { findings: { state: 'mismatch', error: error.message } }
      throw error
    })
    if (!(await saveFindings(db, key, findings)) && location) await this.storage.remove(location)
  }

  /** Deletes from storage one blob that is no longer kept. False if there was none. */
  removeOneDropped(): Promise<boolean> {
    return removeDropped(this.ingest.context.db, this.storage.remove)
  }

  private async read(
    { actor, did, path: cid, host }: Job,
    declaredType: string,
    maxBytes: number,
    options: FetchOptions,
  ) {
    const { db, settings } = this.ingest.context
    const bytes = await downloadBlob(
      this.ingest.http,
      host,
      { did, cid },
      { ...options, maxBytes, timeoutMs: TIMEOUT_MS },
    )
    const findings = await this.decoding(() =>
      inspectBlob(bytes, declaredType, settings.BLOB_MAX_PIXELS, options.signal),
    )
    if (!settings.HYDRATE_BLOBS) return { findings, location: undefined }
    const location = this.storage.locate(`${did.replaceAll(':', '_')}/${cid}`)
    await locateBlob(db, { actor, cid }, location)
    await this.storage.put(location, bytes, findings.mimeType ?? declaredType)
    return { findings, location }
  }
}
