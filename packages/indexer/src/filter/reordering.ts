// A stranger likes a viewer's post, and then deletes the like. The delete is wanted only because of the create, and a
// worker may come to it first. It then looks like any bystander's, which must leave no row in Postgres. So:
//
// - If the create is earlier in the same batch, the delete joins the next.
// - If the create is parked, the delete is parked behind it.
// - Otherwise the delete is filtered, but its id has been noted in Redis. The worker that has the create looks for such
//   notes once it has written or parked the create, and indexes those entries again before it acknowledges it.
//
// One worker notes and then reads Postgres, and the other writes Postgres and then reads the notes, so at least one
// sees the other. If Redis is lost meanwhile, the checkpoint is still before the create, and both events come again.
// The same goes for edits, gates, profiles, and #account and #identity events.

import type { Database } from '@skyweir/db'
import { backoffMs } from '@skyweir/runtime'
import { fromStream } from '@skyweir/source'
import { compareEntryIds, type EventStream, noteRevisions, readRevisions } from '@skyweir/stream'
import type { BatchEntry } from '../batch-entry.ts'
import type { QueuedEntry } from '../key-waits.ts'
import { type Admissions, dependsOnIndex, isAboutAccount } from './untracked.ts'

/**
 * The reasons for which an entry is parked behind another. Later entries queue behind it only if it is `withRecord`.
 */
const BEHIND = { revision: 'behind-parked', withRecord: 'out-of-turn' }

const placeOf = ({ did, entry }: BatchEntry) => ({ did: did ?? '', id: entry.id })
const isFromStream = ({ entry }: BatchEntry) => entry.attempts === 0 && !entry.isRecalled

/** Makes the outcome of one batch of untracked accounts' events the same in whatever order batches run. */
export class Reordering {
  private readonly db: Database
  private readonly stream: EventStream
  /** For each author, the ids of its parked entries that may bring a record. */
  private parked = new Map<string | null, { id: string }[]>()

  constructor(db: Database, stream: EventStream) {
    this.db = db
    this.stream = stream
  }

  /** To be called before reading what is stored, since an entry may go from pending to parked to stored meanwhile. */
  async prepare(entries: BatchEntry[]): Promise<void> {
    const revisions = entries.filter((decoded) => isAboutAccount(decoded) || decoded.ops.some(dependsOnIndex))
    if (revisions.length === 0) return
    await noteRevisions(this.stream, revisions.filter(isFromStream).map(placeOf))
    const rows = await this.db
      .selectFrom('unapplied_event')
      .select(['did', 'entry_id as id'])
      .where('retry_at', 'is not', null)
      .where('reason', '<>', BEHIND.revision)
      .where((where) => where('did', '=', where.fn.any(where.val(revisions.map(({ did }) => did ?? '')))))
      .execute()
    this.parked = Map.groupBy(rows, ({ did }) => did)
  }

  /** Keeps back the entries that cannot be judged until an earlier one of their author's has been. */
  postpone(entries: BatchEntry[], { pointing, undecided }: Admissions): void {
    const arriving = new Set<string | null>()
    for (const decoded of entries) {
      const { did, entry } = decoded
      if (undecided.has(decoded)) {
        const ahead = this.parked.get(did)?.find(({ id }) => compareEntryIds(id, entry.id) < 0)
        if (arriving.has(did)) decoded.waits = []
        else if (ahead)
          decoded.hold = {
            reason: pointing.has(decoded) ? BEHIND.withRecord : BEHIND.revision,
            detail: `it may change what the account's parked entry ${ahead.id} writes`,
            retryInMs: backoffMs(entry.attempts, 500, 60_000),
          }
        // Nothing more is spent on it in this batch.
        if (decoded.waits || decoded.hold) decoded.isFiltered = true
      }
      if (pointing.has(decoded)) arriving.add(did)
    }
  }

  /** To be called once the batch is written, and before it is acknowledged. */
  async recall(batch: BatchEntry[], { pointing, undecided }: Admissions): Promise<QueuedEntry[]> {
    const arrived = [...pointing].filter((decoded) => isFromStream(decoded) && !decoded.waits)
    const noted = await readRevisions(this.stream, arrived.map(placeOf))
    const handled = new Set(
      batch.filter((decoded) => decoded.waits || !undecided.has(decoded)).map(({ entry }) => entry.id),
    )
    // Finishing a parked entry deletes its row, though another worker may just have parked it again behind a new
    // create. So such an entry is judged once more.
    const unparked = [...undecided].filter(({ entry, waits, hold }) => entry.attempts > 0 && !waits && !hold)
    return [
      ...noted.filter(({ id }) => !handled.has(id)).map(fromStream),
      ...unparked.map(({ entry }) => entry),
    ].map(({ id, format, payload, epoch }) => ({ id, format, payload, epoch, attempts: 0, isRecalled: true }))
  }
}
