import { UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { followForViewers, MAX_LABELERS } from '@skyweir/labels'
import { readService } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'

/**
 * A viewer names the same labelers on every call, so a DID that was not followed is not retried for this
 * long.
 */
const DECLINED_MS = 600_000
const FAILED_MS = 15_000

/** In a personal AppView, follows the labelers that its viewers name in `atproto-accept-labelers`. */
export class ViewersLabelers {
  private readonly ingest: Ingest
  private readonly onFollowed: () => void
  private readonly tried = new LRUCache<string, true>({ max: 10 * MAX_LABELERS, ttl: DECLINED_MS })

  constructor(ingest: Ingest, onFollowed: () => void) {
    this.ingest = ingest
    this.onFollowed = onFollowed
  }

  /** Never rejects, so a call need not await it. If `MAX_LABELERS` leaves too little room, earlier DIDs win. */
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

  /** Resolves the DID without storing its document, so a DID that is not a labeler leaves no row behind. */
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
