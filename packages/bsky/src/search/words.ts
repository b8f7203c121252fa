/** Scripts written without spaces, and Korean, whose particles are joined to their words. */
const UNSPACED = String.raw`[\p{L}\p{M}]&&[\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]`

/** Symbols such as € or →, which count as words. ASCII symbols only separate words, as punctuation does. */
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

/**
 * Splits text into words without case or accents. An emoji, a symbol or a character of an unspaced script is
 * a word.
 */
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

/** The words, plus each adjacent pair of unspaced characters. A pair such as 東京 is far rarer than either half. */
export function wordTerms(list: string[]): string[] {
  const isUnspaced = (word = '') => word > '~' && IS_UNSPACED.test(word)
  const terms = [...list]
  for (const [i, word] of list.entries()) {
    if (isUnspaced(word) && isUnspaced(list[i + 1])) terms.push(word + list[i + 1])
  }
  return terms
}

/** Every prefix of every word, for search as you type: `cat` gives `c`, `ca` and `cat`. */
export function prefixTerms(list: string[]): string[] {
  return wordTerms(list).flatMap((word) =>
    Array.from({ length: Math.min(word.length, MAX_PREFIX) }, (_, i) => word.slice(0, i + 1)),
  )
}

/** The terms to look for among a name's `prefixTerms`, to find names whose words start with these words. */
export function prefixQuery(list: string[]): string[] {
  return wordTerms(list).map((word) => word.slice(0, MAX_PREFIX))
}
