// What search indexes. The hashes are stored, so a change to anything here needs a migration that adds rows to `reindex`.
import { type RawBuilder, sql } from 'kysely'

const MAX_TERMS = 2000

/** The lengths in milliseconds of the spans of time that a post is filed under: an hour, a day, 32 days. */
const TIME_SPANS = [3_600_000, 86_400_000, 32 * 86_400_000]
/** A source's clock may be a little ahead. */
const CLOCK_SLACK_MS = 300_000

function timeTerm(span: number, at: number): string {
  return `${span}:${Math.floor(at / span)}`
}

export function timeTerms(at: number): string[] {
  return TIME_SPANS.map((span) => timeTerm(span, at))
}

/**
 * An inverted index has no order, so for the newest matches it is asked for the last two hours, and only if those
 * hold too few, for two days, then two months, then all time. A common word never gets far, and a rare one is cheap.
 * Each rung is a condition on `terms` and `sort_at`, whose sum keeps the planner from an index on time.
 */
export function timeRungs(since = Number.MIN_SAFE_INTEGER, latest = Infinity): RawBuilder<unknown>[] {
  const top = Math.min(latest, Date.now() + CLOCK_SLACK_MS)
  let before = top + 1
  return [...TIME_SPANS, undefined].map((span) => {
    const from = span ? Math.max((Math.floor(top / span) - 1) * span, since) : since
    const inSpan = span
      ? sql`terms && ${hashTerms([timeTerm(span, top), timeTerm(span, top - span)])}::int4[]`
      : sql`true`
    const rung = sql`${from < before} and ${inSpan} and sort_at + 0 >= ${from} and sort_at + 0 < ${before}`
    before = Math.min(before, from)
    return rung
  })
}

/** An `integer[]` of 32-bit FNV-1a hashes. Two terms may share one, so a match is only a candidate. */
export function hashTerms(terms: Iterable<string>): string {
  const hashes = new Set<number>()
  for (const term of terms) {
    let hash = 0x811c9dc5 | 0
    for (let i = 0; i < term.length; i++) hash = Math.imul(hash ^ term.charCodeAt(i), 0x01000193)
    hashes.add(hash)
  }
  // From the end, where the terms that every record must have are put.
  return `{${[...hashes].slice(-MAX_TERMS).join()}}`
}
