import { type Database, sessionLock } from '@skyweir/db'
import { grouped } from '@skyweir/runtime'
import { ChangeFeed } from '../change-feed.ts'
import { claim, enrol, fairShare, type Position, save } from './positions.ts'
import { type ConsumerFilter, Share } from './share.ts'

/** One process among those that share a name. */
export class Member {
  readonly shares = new Map<number, Share>()
  private ids: number[] = []
  private readonly saved = new WeakSet<Position>()
  private readonly db: Database
  private readonly feed: ChangeFeed
  private readonly name: string
  private readonly selection: ConsumerFilter

  constructor(db: Database, name: string, selection: ConsumerFilter) {
    this.db = db
    this.feed = new ChangeFeed(db)
    this.name = name
    this.selection = selection
  }

  /** Saves what has been acknowledged, and takes or gives up parts as other processes come and go. */
  readonly tend = grouped<void, void>(async () => {
    const fair = await fairShare(this.db, this.ids).catch((error) => {
      this.drop()
      throw error
    })
    if (!fair) {
      this.drop()
      this.ids = await enrol(this.db, this.name, this.selection.collections, await this.feed.head())
      return
    }
    for (const [part, id] of this.ids.entries()) await this.tendPart(part, id, fair.includes(part))
  })

  /** Its locks went with its connection, so another process may already have its parts. */
  private drop(): void {
    for (const share of this.shares.values()) share.isClosing = true
    this.shares.clear()
    this.ids = []
  }

  private async tendPart(part: number, id: number, isOurs: boolean): Promise<void> {
    const share = this.shares.get(part)
    if (!share) {
      const position = isOurs && (await claim(this.db, id))
      if (position) this.shares.set(part, new Share(this.db, this.feed, this.selection, part, position))
      return
    }
    share.isClosing = !isOurs
    // It is handed over only with nothing in hand, so that two processes never have the same record.
    const isLeaving = share.isClosing && share.isSettled
    const { position } = share
    if (!this.saved.has(position)) await save(this.db, id, position)
    this.saved.add(position)
    if (!isLeaving) return
    this.shares.delete(part)
    await sessionLock(id).release(this.db)
  }
}
