import { isHydratable } from '@skyweir/bsky'
import { formatRecordUri, parseRecordUri, type RecordUri } from '@skyweir/protocol'
import { describeError, type Log, type Settings } from '@skyweir/runtime'
import { type Database, internDids, PRIORITY, readFilter, stores, wantRecords } from '@skyweir/store'
import { Counter, type Registry } from 'prom-client'

const FLUSH_MS = 100
/** Anyone can ask for anything, so this is the most that callers can add in one flush. */
const MAX_HELD = 100
/** What a caller missed goes first, so it has some room even in a queue that is full. */
const HEADROOM = 1000

/** Posts and profiles that callers asked for and did not get. They are passed on apart from any request. */
export class Misses {
  private readonly held = new Map<string, RecordUri>()
  private readonly db: Database
  private readonly settings: Settings
  private readonly log: Log
  private readonly shed: Counter
  private timer: NodeJS.Timeout | undefined

  constructor({
    db,
    settings,
    log,
    metrics,
  }: { db: Database; settings: Settings; log: Log; metrics: Registry }) {
    this.db = db
    this.settings = settings
    this.log = log
    this.shed = new Counter({
      name: 'skyweir_misses_shed_total',
      help: "Callers' misses that will not be fetched.",
      registers: [metrics],
    })
  }

  note(records: (RecordUri | string)[]): void {
    if (this.settings.HYDRATE === 'off') return
    for (const given of records) {
      const record = typeof given === 'string' ? parseRecordUri(given) : given
      if (!record?.did.startsWith('did:') || !isHydratable(record)) continue
      if (this.held.size < MAX_HELD) this.held.set(formatRecordUri(record), record)
      else this.shed.inc()
      this.timer ??= setTimeout(() => void this.flush(), FLUSH_MS).unref()
    }
  }

  private async flush(): Promise<void> {
    const { db, settings } = this
    const held = [...this.held.values()]
    this.held.clear()
    try {
      const filter = await readFilter(db)
      const records = held.filter(({ collection }) => stores(filter, collection))
      await internDids(
        db,
        records.map(({ did }) => did),
      )
      const wants = records.map((record) => ({ ...record, priority: PRIORITY.asked, depth: 1 }))
      this.shed.inc((await wantRecords(db, wants, settings.HYDRATE_MAX_WAITING + HEADROOM)).shed)
    } catch (error) {
      this.shed.inc(held.length)
      this.log.warn({ error: describeError(error) }, 'could not record what callers missed')
    }
    this.timer = this.held.size > 0 ? setTimeout(() => void this.flush(), FLUSH_MS).unref() : undefined
  }
}
