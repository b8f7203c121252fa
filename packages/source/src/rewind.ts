// Redis records how far each source has been read and acknowledged. After a restore or a failover, Postgres may lack
// some of that. A generation is one run of the Postgres server, so a new generation is the sign to look for a loss.

import { type Database, endGeneration, openGeneration } from '@skyweir/db'
import type { Log } from '@skyweir/runtime'
import type { EventStream } from '@skyweir/stream'
import { kindNamed } from './kinds/list.ts'
import { reportLoss } from './loss.ts'
import { listSources, type SourceRow, saveAnomaly } from './source-table.ts'

export interface RewindOptions {
  db: Database
  stream: EventStream
  log: Log
}

/**
 * Makes the cursors in Redis agree with Postgres, and returns Postgres's generation. If a commit may have been lost,
 * the cursors go back to the checkpoints, and the readers connect again. Any number of processes may call it at once.
 */
export async function rewindIfNeeded({ db, stream, log }: RewindOptions): Promise<string> {
  for (;;) {
    // Redis is read first. A checkpoint is noted there only after Postgres has it, so one that Postgres lacks was
    // lost.
    const from = await stream.generation()
    const saved = await stream.savedIn(from)
    const generation = await openGeneration(db)
    const sources = await listSources(db)
    const behind = sources.flatMap((source) => {
      const seen = saved.get(source.epoch)
      return seen !== undefined && seen > (source.committed ?? -1) ? { source, seen } : []
    })
    if (generation === from) {
      if (behind.length === 0) return generation
      await endGeneration(db)
      continue
    }

    // This comes first, since the rewind deletes the checkpoints that Redis has noted.
    for (const { source, seen } of behind) await reportRestore({ db, log }, source, seen)
    const moved = await stream.rewind(
      { from, to: generation, isLost: behind.length > 0 },
      sources.flatMap(({ epoch, committed }) => (committed === null ? [] : [[epoch, committed]])),
    )
    if (moved === null) continue
    if (moved > 0) log.info({ sources: moved }, 'Postgres has restarted: reading again from its checkpoints')
    return generation
  }
}

async function reportRestore(
  { db, log }: Omit<RewindOptions, 'stream'>,
  { url, kind, epoch, committed, anomaly }: SourceRow,
  seen: number,
): Promise<void> {
  log.warn({ source: url, from: seen, to: committed }, 'Postgres went back, as after a restore or a failover')
  // A source with no checkpoint is read from its newest event, so it resends nothing either.
  if (!kindNamed(kind).canResend || committed === null)
    await reportLoss(db, epoch, 'cannot send again what Postgres lost')
  if (!anomaly)
    await saveAnomaly(db, epoch, {
      kind: 'restored',
      cursor: seen,
      seq: committed,
      at: new Date().toISOString(),
    })
}
