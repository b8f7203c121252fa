import { addresseesOf, NSID, whichAreListed } from '@skyweir/bsky'
import type { FeedEvent } from '@skyweir/changefeed'
import { type Database, keyedTransaction } from '@skyweir/db'
import { creationTime, matchesCollection } from '@skyweir/protocol'
import type { Change } from '@skyweir/store'
import type { Spec } from './spec.ts'

/** The events that one webhook wants: those in its collections that pass any one of its other filters. */
export class WebhookFilter {
  private readonly spec: Spec
  private readonly createdAt: number
  private readonly dids: Set<string>
  private readonly mentions: Set<string>

  constructor(spec: Spec, createdAt: number) {
    this.spec = spec
    this.createdAt = createdAt
    this.dids = new Set(spec.dids)
    this.mentions = new Set(spec.mentions)
  }

  async choose(db: Database, events: FeedEvent[]): Promise<FeedEvent[]> {
    const { collections, lists } = this.spec
    const isOpen = this.dids.size + lists.length + this.mentions.size === 0
    const candidates = events.filter(({ change }) => {
      // A webhook that names only collections does not get the account and identity events of the whole network.
      if (change.kind !== 'commit') return !isOpen || collections.length === 0
      return collections.length === 0 || matchesCollection(collections, change.collection)
    })
    if (isOpen || candidates.length === 0) return candidates
    const authors = [...new Set(candidates.map(({ change }) => change.did))]
    const listed = new Set(
      lists.length > 0 ? await keyedTransaction(db, (tx) => whichAreListed(tx, lists, authors)) : [],
    )
    return candidates.filter(
      ({ change }) => this.dids.has(change.did) || listed.has(change.did) || this.isAddressed(change),
    )
  }

  /** A bot must not be set off by its own posts, nor by an old one that has only now been fetched or is sent again. */
  private isAddressed(change: Change): boolean {
    if (change.kind !== 'commit' || change.collection !== NSID.post || !change.record || change.invalid)
      return false
    if (change.isResent || (change.depth !== undefined && creationTime(change.record) < this.createdAt))
      return false
    return addresseesOf(change.record).some((did) => did !== change.did && this.mentions.has(did))
  }
}
