// What one word or one cell names.
import { parseReference } from '@skyweir/protocol'

const LIST = 'app.bsky.graph.list'
/** Bullets and numbering at the start of a line: "- ", "• ", "12. ". */
const BULLET = /^\s*(?:[-*•·–]|\d+[.)])\s+/gm
/** Quotes, brackets and Excel's `="…"`, around a word. */
const WRAPPING = /^[=[(“”‘’`]+|(?<![\])“”‘’`])[\])“”‘’`]+$/g

/** An account, or one of its lists. */
export interface Named {
  /** A DID, or a handle in lower case. */
  actor: string
  /** The path of a list in that account's repo. */
  list?: string
  /** A handle that is not in a link. It could as well be a website, or a name on another network. */
  isBare?: true
}

/** A post stands for its author. */
function parseWord(word: string): Named | undefined {
  const { actor, record } = parseReference(word.replace(WRAPPING, '')) ?? {}
  if (!actor) return undefined
  if (record?.collection === LIST) return { actor, list: `${LIST}/${record.rkey}` }
  if (record && record.collection !== 'app.bsky.feed.post') return undefined
  return /[:/]/.test(word) ? { actor } : { actor, isBare: true }
}

const wordsOf = (cell: string) =>
  cell
    .replace(BULLET, '')
    .split(/[\s,;]+/)
    .filter((word) => /[^"'[\]]/.test(word))

/** The accounts in a cell that holds nothing else, but for a comment after them. Otherwise none. */
export function accountsIn(cell: string): Named[] {
  const accounts: Named[] = []
  for (const word of wordsOf(cell.replace(/(?<=\s)#.*/g, ''))) {
    const named = parseWord(word)
    if (!named) return []
    accounts.push(named)
  }
  return accounts
}

/** Whether any word is an account, or looks like a mistyped one. */
export function mentionsAccount(cell: string): boolean {
  return /(^|\s)(@|did:|at:\/\/)/i.test(cell) || wordsOf(cell).some(parseWord)
}
