// What becomes of an entry whose write fails even when it is alone in its batch.
import { isDataError } from '@skyweir/db'
import { Refusal } from '@skyweir/protocol'
import { backoffMs, type Log } from '@skyweir/runtime'

/** About a day and a half in all, which leaves time to deploy a fix. */
const BUG_RETRIES = { count: 48, firstMs: 60_000, longestMs: 3_600_000 }

/**
 * Bad data is a dead letter at once. Anything else is a bug of ours that this entry reaches. The entry is parked, and
 * not retried in its batch, because anyone could then stop a worker by publishing such a record.
 */
export function judgeFailure(
  error: unknown,
  attempts: number,
  log: Log,
): [Refusal, retryInMs: number | null] {
  if (isDataError(error)) return [Refusal.from(error, 'unstorable', 'Postgres refused it'), null]
  const { message, stack } = error as Error
  log.error({ error: message, stack }, 'an event could not be stored because of a bug')
  const { count, firstMs, longestMs } = BUG_RETRIES
  const retryInMs = attempts < count ? backoffMs(attempts, firstMs, longestMs) : null
  return [Refusal.from(error, 'unstorable', 'a bug in Skyweir'), retryInMs]
}
