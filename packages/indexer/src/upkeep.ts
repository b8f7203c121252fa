import { type Log, repeat } from '@skyweir/runtime'
import {
  type Database,
  listUnexpelled,
  pruneChanges,
  pruneResyncs,
  saveCheckpoint,
  type Writer,
} from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'

const CHECKPOINT_MS = 100
const EXPEL_MS = 1000
const PRUNE_MS = 60_000

export interface UpkeepOptions {
  db: Database
  stream: EventStream
  writer: Writer
  log: Log
  changeLogHours: number
}

/** What every worker does beside reading. Each task is safe to run in any number of workers at once. */
export class Upkeep {
  private readonly options: UpkeepOptions
  private saved = new Map<number, number>()

  constructor(options: UpkeepOptions) {
    this.options = options
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, writer, log, changeLogHours } = this.options
    const loop = (doing: string, step: () => Promise<number>) => repeat({ doing, log, signal }, step)
    await Promise.all([
      loop('saving the checkpoint', () => this.checkpoint().then(() => CHECKPOINT_MS)),
      loop('removing excluded accounts', async () => {
        for (const did of await listUnexpelled(db)) if (!signal.aborted) await writer.expel(did)
        return EXPEL_MS
      }),
      loop('pruning resyncs', () => pruneResyncs(db).then(() => PRUNE_MS)),
      loop('pruning the change log', async () => ((await pruneChanges(db, changeLogHours)) ? 0 : PRUNE_MS)),
    ])
  }

  /** Trims the stream, and records in Postgres how far each source has been committed. */
  async checkpoint(): Promise<void> {
    const { db, stream } = this.options
    const settled = await stream.settle()
    for (const [epoch, committed] of settled) {
      if (this.saved.get(epoch) !== committed) await saveCheckpoint(db, epoch, committed)
    }
    this.saved = settled
  }
}
