import { repeat } from '@skyweir/runtime'
import { findAgeing } from '@skyweir/store'
import { Counter } from 'prom-client'
import type { Ingest } from './ingest.ts'

const IDLE_MS = 5000

/** Removes what is older than `RETENTION` allows. It works for half the time at most, and ingest has the rest. */
export async function keepPruned({ context, writer }: Ingest, signal: AbortSignal): Promise<void> {
  const { db, log, metrics, settings } = context
  const pruned = new Counter({
    name: 'skyweir_pruned_total',
    help: 'Records and tombstones removed for their age.',
    registers: [metrics],
  })
  const rules = settings.RETENTION ?? []
  if (rules.length === 0) return
  await repeat({ doing: 'pruning old records', log, signal }, async () => {
    const startedAt = performance.now()
    let isBehind = false
    for (const collection of await findAgeing(db, rules)) {
      if (signal.aborted) break
      const { removed, hasMore } = await writer.prune(collection)
      pruned.inc(removed)
      isBehind ||= hasMore
    }
    return Math.max(performance.now() - startedAt, isBehind ? 0 : IDLE_MS)
  })
}
