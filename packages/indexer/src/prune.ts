import { isStepPending, keyedTransaction } from '@skyweir/db'
import { repeat } from '@skyweir/runtime'
import { Counter } from 'prom-client'
import type { Ingest } from './ingest.ts'
import { findAgeing, prunePage } from './retention.ts'
import { DeadLetterPruning } from './unapplied/pruning.ts'

const IDLE_MS = 5000
const DEAD_LETTERS_IDLE_MS = 2000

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
    const { declared } = writer
    let isBehind = false
    for (const collection of await findAgeing(db, rules)) {
      if (signal.aborted) break
      const { removed, hasMore } = await keyedTransaction(db, (tx) => prunePage(tx, collection, declared))
      pruned.inc(removed)
      isBehind ||= hasMore
    }
    return Math.max(performance.now() - startedAt, isBehind ? 0 : IDLE_MS)
  })
}

/** Removes the dead letters of deleted accounts, and those older than `DEAD_LETTER_DAYS`. */
export async function keepDeadLettersPruned({ context }: Ingest, signal: AbortSignal): Promise<void> {
  const { db, log, settings } = context
  const pruning = new DeadLetterPruning(db, settings.DEAD_LETTER_DAYS)
  await repeat({ doing: 'pruning dead letters', log, signal }, async () => {
    // Until an upgrade has built the indexes of dead letters, of which this is the last, each look would read them all.
    if (await isStepPending(db, 'webhook_dead_letter_by_age')) return DEAD_LETTERS_IDLE_MS
    const { removed, hasMore } = await pruning.step()
    if (removed > 0) log.info({ removed }, 'removed dead letters that were old or of deleted accounts')
    return hasMore ? 0 : DEAD_LETTERS_IDLE_MS
  })
}
