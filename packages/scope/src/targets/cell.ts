// Reads the accounts and lists that one word or one table cell names.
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
  /**
   * True for a handle that is not part of a link. It could also be a website, or a name on another network.
   */
  isBare?: true
}

/** A link to a post names the post's author. */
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

/**
 * The accounts in a cell that holds only accounts and perhaps a `#` comment. Empty if it holds any other
 * text.
 */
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
