// Finds the headings and the delimiter of a text, which may be a plain list, a table or several tables.
import { accountColumns, isOtherColumn, isUnmistakable } from './heading.ts'
import { DELIMITERS, hasAccount, isPlain, type Row, readRows, UnclosedQuote } from './rows.ts'

/** Excel's first line, which names the delimiter. */
const SEP_LINE = /^"?sep=(.)"?[,;\t]*$/im

/** Some rows, and the heading above them if they have one. */
export interface Table {
  heading?: Row
  rows: Row[]
}

const filled = ({ cells }: Row) => cells.filter(Boolean).length

/** A heading of one cell says nothing about columns, so it is a title. */
export const hasColumns = (table: Table): table is Required<Table> =>
  table.heading !== undefined && filled(table.heading) > 1

/** The first table has no heading. It holds the rows that come before any heading. */
export function readTables(given: string): Table[] {
  const text = given.replace(/\r\n?/g, '\n').replace(/[\p{Cf}\cZ]/gu, '')
  const declared = SEP_LINE.exec(text)?.[1]
  if (declared) return splitAtHeadings(readRows(text.replace(SEP_LINE, ''), [declared]))

  // The first pass splits at every delimiter, and tolerates a stray quotation mark. If it finds a heading,
  // the text is read again with that heading's delimiter alone.
  let tables: Table[]
  try {
    tables = splitAtHeadings(readRows(text, DELIMITERS))
  } catch (error) {
    if (!(error instanceof UnclosedQuote)) throw error
    tables = splitAtHeadings(readRows(text, DELIMITERS, { quoted: false }))
  }
  const table = tables.filter(hasColumns).find(({ rows }) => rows.some(hasAccount))
  return table ? splitAtHeadings(readRows(text, [delimiterOf(table)])) : tables
}

/**
 * The heading's commonest delimiter, preferring one that occurs equally often in the first row with an
 * account.
 */
function delimiterOf({ heading, rows }: Required<Table>): string {
  const count = (delimiter: string, row?: Row) =>
    (row?.raw ?? '').replace(/"[^"]*"/g, '').split(delimiter).length - 1
  const used = DELIMITERS.filter((one) => count(one, heading) > 0).sort(
    (a, b) => count(b, heading) - count(a, heading),
  )
  const first = rows.find(hasAccount)
  return used.find((one) => count(one, heading) === count(one, first)) ?? used[0] ?? ','
}

function splitAtHeadings(rows: Row[]): Table[] {
  let table: Table = { rows: [] }
  let hasBegun = false
  const tables = [table]
  for (const row of rows) {
    if (isHeading(row, table, hasBegun)) {
      table = { heading: row, rows: [] }
      tables.push(table)
      hasBegun = false
    } else {
      table.rows.push(row)
      hasBegun ||= hasAccount(row)
    }
  }
  return tables.map((one) => (isUnderTitle(one) ? { rows: one.rows } : one))
}

/**
 * Whether the supposed heading is really a title or comment above a plain list, such as `# handles, newest
 * first`.
 */
function isUnderTitle({ heading, rows }: Table): boolean {
  const named = rows.filter(hasAccount)
  if (!heading || heading.cells.some(isOtherColumn) || !named.every(isPlain)) return false
  if (accountColumns(heading.cells).length > 1) return false
  return /^#\s/.test(heading.raw) || named.some(({ cells }) => cells.length !== heading.cells.length)
}

/**
 * Once a table has accounts the test is stricter, so that a row such as `Bob,has no account` does not start a
 * new table.
 */
function isHeading(row: Row, above: Table, hasBegun: boolean): boolean {
  if (hasAccount(row)) return false
  const columns = accountColumns(row.cells)
  // Some programs write their headings as a comment. Most comments are not headings.
  if (row.raw.startsWith('#') && filled(row) === 1) return false
  if (columns.some(isUnmistakable)) return filled(row) > 1 || !hasColumns(above) || !hasBegun
  if (hasBegun || /^#\s/.test(row.raw)) return false
  if (hasColumns(above) && row.cells.length <= above.heading.cells.length) return false
  return columns.length > 0 || (filled(row) > 1 && row.cells.some(isOtherColumn))
}
