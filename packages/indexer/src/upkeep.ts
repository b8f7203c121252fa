import type { Database } from '@skyweir/db'
import { type Log, repeat } from '@skyweir/runtime'
import { listUnexpelled } from '@skyweir/scope'
import { pruneResyncs, saveCheckpoint } from '@skyweir/source'
import { pruneChanges, type Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'

const CHECKPOINT_MS = 100
const REWIND_MS = 1000
const EXPEL_MS = 1000
const PRUNE_MS = 60_000

export interface UpkeepOptions {
  db: Database
  stream: EventStream
  writer: Writer
  log: Log
  changeLogHours: number
  /** Makes the cursors in Redis agree with Postgres, and returns Postgres's generation. */
  rewindIfNeeded(): Promise<string>
}

/** A worker's periodic tasks, such as saving the checkpoint. Each is safe to run in any number of workers at once. */
export class Upkeep {
  private readonly options: UpkeepOptions
  private generation = ''
  /** By epoch, the checkpoint that this worker last tried to save. `saved` has the last that Postgres accepted. */
  private offered = new Map<number, number>()
  private readonly saved = new Map<number, number>()

  constructor(options: UpkeepOptions) {
    this.options = options
  }

  async run(signal: AbortSignal): Promise<void> {
    const { db, writer, log, changeLogHours } = this.options
    const loop = (doing: string, step: () => Promise<number>) => repeat({ doing, log, signal }, step)
    await Promise.all([
      loop('comparing Postgres with Redis', () => this.followGeneration().then(() => REWIND_MS)),
      loop('saving the checkpoint', () => this.checkpoint().then(() => CHECKPOINT_MS)),
      loop('removing excluded accounts', async () => {
        for (const did of await listUnexpelled(db)) if (!signal.aborted) await writer.expel(did)
        return EXPEL_MS
      }),
      loop('pruning resyncs', () => pruneResyncs(db).then(() => PRUNE_MS)),
      loop('pruning the change log', async () => ((await pruneChanges(db, changeLogHours)) ? 0 : PRUNE_MS)),
    ])
  }

  async followGeneration(): Promise<void> {
    const generation = await this.options.rewindIfNeeded()
    if (generation === this.generation) return
    this.generation = generation
    this.offered = new Map()
    this.saved.clear()
  }

  /** Trims the stream, and records in Postgres how far each source has been committed. */
  async checkpoint(): Promise<void> {
    const { db, stream } = this.options
    if (!this.generation) await this.followGeneration()
    const { generation, offered } = this
    for (const [epoch, committed] of await stream.settle(generation)) {
      if (offered.get(epoch) === committed) continue
      const isSaved = await saveCheckpoint(db, epoch, committed, {
        generation,
        checkpoint: this.saved.get(epoch),
      })
      offered.set(epoch, committed)
      if (!isSaved || generation !== this.generation) continue
      this.saved.set(epoch, committed)
      // A full Redis refuses this write. The error is ignored, since only further trimming can make room.
      await stream.noteSaved(generation, epoch, committed).catch(() => {})
    }
  }
}
