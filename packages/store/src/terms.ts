// What search indexes. The hashes are stored, so a change to anything here needs a migration that adds rows to `reindex`.
import { type RawBuilder, sql } from 'kysely'

/** Scripts written without spaces, and Korean, whose particles are joined to their words. */
const UNSPACED = String.raw`[\p{L}\p{M}]&&[\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]`
/** Such as € or →. Those of ASCII only part words, as punctuation does. */
const SYMBOL = String.raw`[\p{So}\p{Sm}\p{Sc}]--[\p{ASCII}\uFFFC\uFFFD]`
const WORD = new RegExp(
  String.raw`[${UNSPACED}]|[[\p{L}\p{N}\p{M}]--[${UNSPACED}]--\p{Variation_Selector}]+|[${SYMBOL}]`,
  'gv',
)
/** A keycap, a country's flag, or a pictograph with the tags that make it a region's flag. Skin tones are left out. */
const EMOJI =
  /([#*0-9]\uFE0F?\u20E3|\p{Regional_Indicator}{2}|\p{Extended_Pictographic}[\u{E0020}-\u{E007F}]*)/u
const IS_UNSPACED = new RegExp(`^[${UNSPACED}]`, 'v')
const ACCENT = /(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Arabic}\p{sc=Hebrew}])\p{M}+/gu
const MAX_PREFIX = 12
const MAX_TERMS = 2000

/** The lengths in milliseconds of the spans of time that a post is filed under: an hour, a day, 32 days. */
const TIME_SPANS = [3_600_000, 86_400_000, 32 * 86_400_000]
/** A source's clock may be a little ahead. */
const CLOCK_SLACK_MS = 300_000

/** Without case or accents. An emoji or a symbol is a word, and so is each character of an unspaced script. */
export function words(text: string): string[] {
  if (/^[\0-~]*$/.test(text)) return text.toLowerCase().match(/[a-z0-9]+/g) ?? []
  // Emoji are taken out first, since normalising would turn ™ into letters and ‼ into punctuation.
  return text
    .split(EMOJI)
    .flatMap((part, index) => (index % 2 === 1 ? part.replace('\uFE0F', '') : plainWords(part)))
}

function plainWords(text: string): string[] {
  return text.normalize('NFKD').replace(ACCENT, '').normalize('NFC').toLowerCase().match(WORD) ?? []
}

/** The words, and each pair of unspaced ones, which is far rarer than either. */
export function wordTerms(list: string[]): string[] {
  const isUnspaced = (word = '') => word > '~' && IS_UNSPACED.test(word)
  const terms = [...list]
  for (const [i, word] of list.entries()) {
    if (isUnspaced(word) && isUnspaced(list[i + 1])) terms.push(word + list[i + 1])
  }
  return terms
}

/** For names, which are looked for as they are typed: every beginning of every word. */
export function prefixTerms(list: string[]): string[] {
  return wordTerms(list).flatMap((word) =>
    Array.from({ length: Math.min(word.length, MAX_PREFIX) }, (_, i) => word.slice(0, i + 1)),
  )
}

/** What must be among `prefixTerms` of a name for these words to begin words of it. */
export function prefixQuery(list: string[]): string[] {
  return wordTerms(list).map((word) => word.slice(0, MAX_PREFIX))
}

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
