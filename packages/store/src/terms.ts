// The terms of the search index. Their hashes are stored, so a change to anything here needs a migration that adds rows
// to `reindex`.

const MAX_TERMS = 2000

/** A record is also filed under its hour, its day and its 32-day span. These are their lengths in milliseconds. */
export const TIME_SPANS = [3_600_000, 86_400_000, 32 * 86_400_000]

export function timeTerm(span: number, at: number): string {
  return `${span}:${Math.floor(at / span)}`
}

export function timeTerms(at: number): string[] {
  return TIME_SPANS.map((span) => timeTerm(span, at))
}

/** An `integer[]` of 32-bit FNV-1a hashes. Two terms may share one, so a match is only a candidate. */
export function hashTerms(terms: Iterable<string>): string {
  const hashes = new Set<number>()
  for (const term of terms) {
    let hash = 0x811c9dc5 | 0
    for (let i = 0; i < term.length; i++) hash = Math.imul(hash ^ term.charCodeAt(i), 0x01000193)
    hashes.add(hash)
  }
  // If there are too many, the last are kept. Callers put the terms that a record must have, such as its time, last.
  return `{${[...hashes].slice(-MAX_TERMS).join()}}`
}
