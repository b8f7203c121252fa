// What search indexes. The hashes are stored, so a change to anything here needs a migration that adds rows to `reindex`.

const MAX_TERMS = 2000

/** The lengths in milliseconds of the spans of time that a post is filed under: an hour, a day, 32 days. */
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
  // From the end, where the terms that every record must have are put.
  return `{${[...hashes].slice(-MAX_TERMS).join()}}`
}
