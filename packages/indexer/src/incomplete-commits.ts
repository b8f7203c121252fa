// Asks for what a batch's commits failed to bring, where no gap in the repo's chain would lead to a repair.
import type { Database } from '@skyweir/db'
import { requestChecks, requestLacking, startSweep } from '@skyweir/fetch-request'
import { type Filter, stores } from '@skyweir/scope'
import type { BatchEntry } from './batch-entry.ts'

/** To be called once the batch is written, and before it is acknowledged. It is harmless to do again. */
export async function requestWhatIsMissing(db: Database, filter: Filter, batch: BatchEntry[]): Promise<void> {
  await requestLacking(
    db,
    batch.flatMap(({ event, hold, lacking = [] }) =>
      event?.kind === 'commit' && !hold
        ? lacking.map((path) => ({
            ...path,
            did: event.did,
            rev: event.rev,
            isInFilter: stores(filter, path.collection),
          }))
        : [],
    ),
  )
  // Nothing proves that these refused commits are the account's own. So its PDS is only asked for its rev, and a
  // forger cannot cause a download.
  const unproven = batch.filter(
    ({ type, hold, refusal, event }) =>
      (type === '#commit' || type === '#sync') && (hold ? hold.retryInMs === null : refusal && !event),
  )
  await requestChecks(db, [...new Set(unproven.flatMap(({ did }) => did ?? []))])
  if (batch.some(({ hold }) => hold?.reason === 'trimmed'))
    await startSweep(db, 'entries were deleted from the stream before they were indexed')
}
