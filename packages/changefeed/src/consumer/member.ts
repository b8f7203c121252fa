import { type Database, sessionLock } from '@skyweir/db'
import { grouped } from '@skyweir/runtime'
import { ChangeFeed } from '../change-feed.ts'
import { claim, enrol, fairShare, type Position, save } from './positions.ts'
import { type ConsumerFilter, Share } from './share.ts'

/** One process of a consumer. Processes that use the same consumer name divide its parts between them. */
export class Member {
  readonly shares = new Map<number, Share>()
  private ids: number[] = []
  private readonly saved = new WeakSet<Position>()
  private readonly db: Database
  private readonly feed: ChangeFeed
  private readonly name: string
  private readonly filter: ConsumerFilter

  constructor(db: Database, name: string, filter: ConsumerFilter) {
    this.db = db
    this.feed = new ChangeFeed(db)
    this.name = name
    this.filter = filter
  }

  /** Saves what has been acknowledged, and takes or gives up parts as other processes come and go. */
  readonly tend = grouped<void, void>(async () => {
    const fair = await fairShare(this.db, this.ids).catch((error) => {
      this.drop()
      throw error
    })
    if (!fair) {
      this.drop()
      this.ids = await enrol(this.db, this.name, this.filter.collections, await this.feed.head())
      return
    }
    for (const [part, id] of this.ids.entries()) await this.tendPart(part, id, fair.includes(part))
  })

  /** Gives up every part. The connection was lost, and its locks with it, so another process may already have them. */
  private drop(): void {
    for (const share of this.shares.values()) share.isClosing = true
    this.shares.clear()
    this.feed.forgetPages()
    this.ids = []
  }

  private async tendPart(part: number, id: number, isOurs: boolean): Promise<void> {
    const share = this.shares.get(part)
    if (!share) {
      const position = isOurs && (await claim(this.db, id))
      if (position) this.shares.set(part, new Share(this.db, this.feed, this.filter, part, position))
      return
    }
    share.isClosing = !isOurs
    // A part is handed over only once all that it delivered is acknowledged, so two processes never work on one record.
    const isLeaving = share.isClosing && share.isSettled
    const { position } = share
    if (!this.saved.has(position)) await save(this.db, id, position)
    this.saved.add(position)
    if (!isLeaving) return
    this.shares.delete(part)
    await sessionLock(id).release(this.db)
  }
}
