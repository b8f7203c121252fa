// Reads the accounts that a person has listed, in a plain list or a spreadsheet saved as text.
//
// - In a table with headings, the headings decide which column is read.
// - With no headings, a row of only accounts gives them all, and a row that also has other text gives one.
// - A row that is skipped gets a note or a problem, unless it is a comment, a title or a total.
import { accountsIn, mentionsAccount, type Named } from './cell.ts'
import { accountColumns, type Column, chooseColumns, isOtherColumn, isUnmistakable } from './heading.ts'
import { hasAccount, isPlain, type Row } from './rows.ts'
import { hasColumns, readTables, type Table } from './tables.ts'

const NOT_AN_ACCOUNT = 'not a DID, a handle, a profile link or a list'
const TOTALS =
  /^(((grand|sub) ?)?total[se]?|totaal|summe|gesamt|(sum|count|average)(?! *[a-z])|\d+ (accounts|rows|handles|people|users))\b/i

export interface Target extends Named {
  /** For messages: the word, or the file and line. */
  source: string
  /** Other cells of a row with no heading that could be the account instead. `resolveTarget` chooses. */
  rivals?: Named[]
}

export interface TargetList {
  targets: Target[]
  /** What could not be understood. */
  problems: string[]
  /** What was understood and left out, such as a row whose account is not filled in. */
  notes: string[]
}

/** What was read from one row. It is empty for a row that is skipped silently, such as a comment. */
type Reading = { accounts?: Omit<Target, 'source'>[]; problem?: string; note?: string }

/** One word of a command line, which may itself be several accounts with commas between. */
export function parseTargetWord(word: string): TargetList {
  const targets = accountsIn(word).map((named) => ({ ...named, source: word }))
  return { targets, problems: targets.length > 0 ? [] : [`${word}: ${NOT_AN_ACCOUNT}`], notes: [] }
}

/** Throws if the text as a whole cannot be used. `name` is the file's name, for messages. */
export function parseTargets(text: string, name?: string): TargetList {
  const list: TargetList = { targets: [], problems: [], notes: [] }
  const tables = readTables(text)
  const firstWithColumns = tables.findIndex((table) => hasColumns(table) && table.rows.some(hasAccount))
  for (const [index, table] of tables.entries()) {
    const isPreamble =
      index < firstWithColumns || (index === 0 && tables.length > 1 && !table.rows.some(hasAccount))
    const read = hasColumns(table) ? columnReader(table) : listReader(table, isPreamble)
    for (const row of table.rows) {
      const { accounts = [], problem, note } = read(row)
      const source = `${name ? `${name}, ` : ''}line ${row.line} (${JSON.stringify(row.raw.slice(0, 80))})`
      for (const named of accounts) list.targets.push({ ...named, source })
      if (problem) list.problems.push(`${source}: ${problem}`)
      if (note) list.notes.push(`${source}: ${note}`)
    }
  }
  if (list.targets.length + list.problems.length === 0) throw new Error('it names nobody')
  return list
}

/** `#1,…` is a numbered row, and a quoted `"#tag"` is a cell. */
const isComment = ({ raw, cells }: Row) => /^\s*#/.test(raw) && !(/^\s*#\d/.test(raw) && cells.length > 1)
const isTotal = ({ cells }: Row) =>
  cells.some((cell) => TOTALS.test(cell) && !mentionsAccount(cell)) ||
  cells.every((cell) => /^[\d\s.,]*$/.test(cell))

function listReader({ rows }: Table, isPreamble: boolean): (row: Row) => Reading {
  const firstLine = rows.find((row) => hasAccount(row) && !isComment(row))?.line ?? 0
  const hasText = rows.some((row) => hasAccount(row) && !isPlain(row) && !isComment(row))
  return (row) => {
    if (isComment(row)) return {}
    if (isPreamble && !isPlain(row))
      return hasAccount(row) ? { note: 'passed over, as it is above the headings' } : {}
    // A single lower-case word such as `alice` is more likely an incomplete handle than a title.
    const isTitle = row.line < firstLine && !/^[a-z\d._-]+$/.test(row.raw) && !row.cells.some(mentionsAccount)
    if (isTitle) return { note: 'taken for a title' }
    // If other rows have text, a row such as `,site.test,bob.test` is a table row with an empty cell, not a
    // list of accounts.
    return readUnheaded(row, hasText && /^\s*[,;\t]|[,;\t] *[,;\t] *\S/.test(row.raw) ? [] : undefined)
  }
}

function columnReader({ heading, rows }: Required<Table>): (row: Row) => Reading {
  const headed = accountColumns(heading.cells)
  const holdsAccounts = ({ index }: Column) => rows.some(({ accounts }) => accounts[index]?.length)
  const chosen = chooseColumns(headed.filter(holdsAccounts), rows)
  // If a column headed "Handle" is empty, do not fall back on some other column.
  const columns = chosen.length > 0 ? chosen : headed.filter(isUnmistakable)
  const lastLine = rows.findLast(hasAccount)?.line ?? Infinity
  const ignored = heading.cells.map(isOtherColumn)
  const areAllHashed = rows.filter(hasAccount).every(({ raw }) => /^#\S/.test(raw))

  return (row) => {
    const [first] = columns
    if (isComment(row) && !areAllHashed) {
      const mayBeData =
        /^#\S/.test(row.raw) && columns.some(({ index }) => index > 0 && row.accounts[index]?.length)
      return mayBeData
        ? {
            problem: 'it may be a comment or a row. Put a space after the # for a comment, or quote the cell',
          }
        : {}
    }
    const width = row.cells.findLastIndex(Boolean) + 1
    // An unquoted delimiter inside a cell shifts every later cell, so the headings no longer apply.
    const isShifted = width > heading.cells.length && first?.index !== 0
    if (isShifted || (row.cells.length === 1 && hasAccount(row))) return readUnheaded(row)
    if (!first) return readUnheaded(row, ignored)

    const accounts = columns.map(({ index }) => row.accounts[index] ?? []).find(({ length }) => length > 0)
    if (accounts) return { accounts }
    // The handle is not filled in, but a column such as "URL" has a link to the profile.
    const linked = headed
      .flatMap(({ index, whose }) => (whose ? [] : (row.accounts[index] ?? [])))
      .find(({ isBare }) => !isBare)
    if (linked) return { accounts: [linked] }
    const cells = columns.map(({ index }) => row.cells[index] ?? '')
    if (isTotal(row) && cells.every((cell) => !/\p{L}/u.test(cell) || TOTALS.test(cell))) return {}
    const isFooter = row.line > lastLine && width === 1 && /\s/.test(row.cells[0] ?? '')
    if (isFooter && !cells.some(mentionsAccount)) return { note: 'taken for a footer' }
    if (row.cells.length <= first.index && row.cells.some(mentionsAccount))
      return { problem: `it has too few cells to reach the column "${first.heading}"` }
    return cells.every((cell) => /^(-*|–|n\/?a|none|null)$/i.test(cell))
      ? { note: `no account in the column "${first.heading}"` }
      : { problem: NOT_AN_ACCOUNT }
  }
}

/**
 * Reads a row in which the account's column is unknown. For a table's row, `ignored` marks the columns to
 * skip.
 */
function readUnheaded(row: Row, ignored?: boolean[]): Reading {
  const found: Named[] = []
  let hasText = ignored !== undefined
  for (const [index, cell] of row.cells.entries()) {
    const accounts = ignored?.[index] ? [] : (row.accounts[index] ?? [])
    for (const named of accounts) found.push(named)
    // After an account, a comment runs to the end of the line, through any commas.
    if (found.length > 0 && (hasText ? /(^|\s)#\s/ : /(^|\s)#/).test(cell)) break
    hasText ||= cell !== '' && accounts.length === 0
  }
  if (found.length === 0) return isTotal(row) ? {} : { problem: NOT_AN_ACCOUNT }
  if (!hasText || found.length === 1) return { accounts: found }

  const marked = found.filter(({ isBare }) => !isBare)
  const [first, ...rivals] = marked.length > 0 ? marked : found
  const bare = marked.length > 0 ? found.filter(({ isBare }) => isBare) : []
  return {
    accounts: first && [rivals.length > 0 ? { ...first, rivals } : first],
    note: bare.length > 0 ? `passed over ${bare.map(({ actor }) => actor).join(', ')}` : undefined,
  }
}
