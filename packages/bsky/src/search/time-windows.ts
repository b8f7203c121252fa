import { hashTerms, TIME_SPANS, timeTerm } from '@skyweir/store'
import { type RawBuilder, sql } from 'kysely'

/** A source's clock may be a little ahead. */
const CLOCK_SLACK_MS = 300_000

/**
 * SQL conditions that split the past into four windows, newest first and with no overlap: this hour and the last, the
 * rest of today and yesterday, the rest of two 32-day spans, and everything older.
 *
 * A GIN index returns matches in no order, so finding the newest would mean reading them all. A search reads one window
 * at a time instead, and stops once its page is full. A common word fills it in the first window, and a rare word has few
 * matches in any. `sort_at + 0` keeps the planner from choosing an index on time over the one on `terms`.
 */
export function timeWindows(since = Number.MIN_SAFE_INTEGER, latest = Infinity): RawBuilder<unknown>[] {
  const top = Math.min(latest, Date.now() + CLOCK_SLACK_MS)
  let before = top + 1
  return [...TIME_SPANS, undefined].map((span) => {
    const from = span ? Math.max((Math.floor(top / span) - 1) * span, since) : since
    const inSpan = span
      ? sql`terms && ${hashTerms([timeTerm(span, top), timeTerm(span, top - span)])}::int4[]`
      : sql`true`
    const window = sql`${from < before} and ${inSpan} and sort_at + 0 >= ${from} and sort_at + 0 < ${before}`
    before = Math.min(before, from)
    return window
  })
}
