// What follows from a commit that could not be applied in full, where its event alone does not mark a gap.
import type { Database } from '@skyweir/db'
import { requestChecks, requestLacking, startSweep } from '@skyweir/fetch-request'
import { type Filter, stores } from '@skyweir/scope'
import type { BatchEntry } from './batch-entry.ts'

/** To be called once the batch is written, and before it is acknowledged. It is harmless to do again. */
export async function followShortfalls(db: Database, filter: Filter, batch: BatchEntry[]): Promise<void> {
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
  // Nothing shows that these are the account's own. Its PDS is asked for its rev, which costs a forger no download.
  const unproven = batch.filter(
    ({ type, hold, refusal, event }) =>
      (type === '#commit' || type === '#sync') && (hold ? hold.retryInMs === null : refusal && !event),
  )
  await requestChecks(db, [...new Set(unproven.flatMap(({ did }) => did ?? []))])
  if (batch.some(({ hold }) => hold?.reason === 'trimmed'))
    await startSweep(db, 'entries were deleted from the stream before they were indexed')
}
