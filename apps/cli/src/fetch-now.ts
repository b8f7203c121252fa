// Backfills and handle checks that a command does in its own process, instead of leaving them to the roles.

import { internDids, lastActorId } from '@skyweir/db'
import { fetchMetrics, type Result, Runner } from '@skyweir/fetch'
import { endJobs, loadJob } from '@skyweir/fetch/jobs'
import { actorsNamed, PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { HandleChecks, hasUnchecked } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { describeError, OperatorError, repeat } from '@skyweir/runtime'
import { whichAreExcluded } from '@skyweir/scope'
import { Progress } from './progress.ts'

/**
 * Hydrators leave the fetch request alone for this long. If this process is killed, they then take it over.
 */
const HOLD_MS = 10 * 60_000
const PATIENCE_MS = 5 * 60_000
/**
 * At least as many tries as `downloadRepo` needs to give up on a `getRepo` that answers 5xx and fall back on
 * `listRecords`.
 */
const TRIES = 3

/** Backfills in this process, where its progress can be shown. What fails is left to the hydrators to retry. */
export function backfiller(ingest: Ingest, signal: AbortSignal) {
  const { db, metrics } = ingest.context
  const runner = new Runner(ingest, fetchMetrics(metrics))
  return async (did: string, label: string): Promise<Result> => {
    if ((await whichAreExcluded(db, [did])).size > 0)
      return { state: 'missing', afterMs: 0, error: 'the filter excludes the account' }
    await internDids(db, [did])
    const id = await requestForEach(db, 'repo', actorsNamed([did]), PRIORITY.asked, HOLD_MS)
    for (let tries = 1; ; tries++) {
      const job = await loadJob(db, id ?? 0, false)
      if (!job) throw new OperatorError(`${label} was backfilled or untracked by another process meanwhile.`)
      using progress = new Progress(label)
      const { onBytes, onRecords } = progress
      try {
        const result = await runner.run(job, {
          patienceMs: PATIENCE_MS,
          anyLane: true,
          signal,
          onBytes,
          onRecords,
        })
        if (result.state !== 'waiting' || tries === TRIES) return result
      } catch (error) {
        await endJobs(db, [{ job, ending: { state: 'waiting', afterMs: 0 } }])
        if (signal.aborted) throw new OperatorError('Interrupted. A hydrator will finish it.')
        return { state: 'waiting', afterMs: 0, error: describeError(error) }
      }
    }
  }
}

export function describeFailure(label: string, { state, error }: Result): string {
  return `${label}: ${error}${state === 'waiting' ? ' (a hydrator will try again)' : ''}`
}

/** Checks the handles of the accounts known by now, in case no worker is running to do it. */
export async function checkHandles(
  { context, directory, resolver, spare }: Ingest,
  stop: AbortSignal,
): Promise<void> {
  const { db, log } = context
  const done = new AbortController()
  const signal = AbortSignal.any([stop, done.signal])
  const lastActor = await lastActorId(db)
  await Promise.all([
    new HandleChecks({ db, directory, resolver, spare, log }).run(signal),
    repeat({ doing: 'waiting for handles', log, signal }, async () => {
      if (!(await hasUnchecked(db, lastActor))) done.abort()
      return 50
    }),
  ])
}
