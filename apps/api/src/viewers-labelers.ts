import { UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { followForViewers, MAX_LABELERS } from '@skyweir/labels'
import { readService } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'

/** Every call names the same labelers, so one that was not followed is left alone for a while. */
const DECLINED_MS = 600_000
const FAILED_MS = 15_000

/** Follows the labelers that the calls of a personal AppView's viewers accept. */
export class ViewersLabelers {
  private readonly ingest: Ingest
  private readonly onFollowed: () => void
  private readonly tried = new LRUCache<string, true>({ max: 10 * MAX_LABELERS, ttl: DECLINED_MS })

  constructor(ingest: Ingest, onFollowed: () => void) {
    this.ingest = ingest
    this.onFollowed = onFollowed
  }

  /** Never rejects, so a call need not wait for it. Those named first get what room there is. */
  async follow(dids: string[]): Promise<void> {
    const untried = dids.slice(0, MAX_LABELERS).filter((did) => !this.tried.has(did))
    for (const did of untried) this.tried.set(did, true)
    for (const did of untried) {
      try {
        await this.followOne(did)
      } catch (error) {
        if (error instanceof UnknownDid) continue
        this.tried.set(did, true, { ttl: FAILED_MS })
        this.ingest.context.log.warn(
          { labeler: did, error: describeError(error) },
          "could not follow a viewer's labeler",
        )
      }
    }
  }

  /** The document is not stored, so a DID that is no labeler leaves nothing behind. */
  private async followOne(did: string): Promise<void> {
    const { db, log } = this.ingest.context
    const document = await this.ingest.resolver.resolveDid(did, { rank: 'background' })
    if (!readService(document, '#atproto_labeler', 'AtprotoLabeler')) return
    const outcome = await followForViewers(db, did)
    if (outcome === 'full')
      log.warn({ labeler: did }, "a viewer's labeler is not followed: the limit of labelers is reached")
    if (outcome !== 'followed') return
    log.info({ labeler: did }, 'following a labeler that a viewer accepts')
    this.onFollowed()
  }
}
