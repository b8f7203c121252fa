import type { Database } from '@skyweir/db'
import { readDidDocumentOf, readSigner, UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { readService, XrpcError } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'

/** A DID document is fetched again after this long, in case the firehose does not announce that DID's changes. */
const FRESH_MS = 3_600_000

/** The DID documents that requests need: of viewers, feed generators, and the owners of images. */
export class Documents {
  private readonly ingest: Ingest
  private readonly reads: Database

  constructor(ingest: Ingest, reads: Database) {
    this.ingest = ingest
    this.reads = reads
  }

  /** Returns the stored identity at once. A stale identity is refreshed in the background, for later requests. */
  async stored(did: string) {
    const signer = await readSigner(this.reads, did)
    const staleAt = Date.now() - FRESH_MS
    if (signer?.resolvedAt && signer.resolvedAt < staleAt)
      this.ingest.directory.refresh(did, staleAt, { rank: 'background' }).catch(() => {})
    return signer
  }

  /** Resolves the DID over the network. Undefined if the DID has no document. */
  async fetch(did: string) {
    try {
      return await this.ingest.directory.refresh(did, Date.now(), { evenUncounted: true })
    } catch (error) {
      if (error instanceof UnknownDid) return undefined
      this.ingest.context.log.debug({ did, error: describeError(error) }, 'could not resolve a DID')
      throw new XrpcError('UpstreamFailure', `could not resolve identity: ${did}`, 502)
    }
  }

  /** The origin of one of a DID's services: null if it has no such service, and undefined if it has no document. */
  async serviceOf(did: string, id: string, type: string): Promise<string | null | undefined> {
    const signer = await this.stored(did)
    const account = signer?.resolvedAt
      ? signer
      : await this.fetch(did).then((found) => found && { id: found.actor })
    const document = account && (await readDidDocumentOf(this.ingest.context.db, account))
    return document && readService(document, id, type)
  }
}
