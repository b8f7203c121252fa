// Splits text into rows of cells.
import { CsvError, type InfoRecord, parse } from 'csv-parse/sync'
import { accountsIn, type Named } from './cell.ts'

/**
 * If two delimiters fit equally well the earlier is chosen, since it is less likely to occur inside a cell.
 */
export const DELIMITERS = ['\t', ';', '|', ',']
/** Reading stops with an error after this many rows in a row that name no account. */
const MAX_ROWS_OF_NOBODY = 10_000

export interface Row {
  /** The line that it starts on, from 1. */
  line: number
  /** The row's text as it was written. */
  raw: string
  cells: string[]
  /** For each cell, the accounts that it consists of. */
  accounts: Named[][]
}

export class UnclosedQuote extends Error {
  constructor(line: number) {
    super(`a quotation mark in the row at line ${line} is not closed. Close it or remove it`)
  }
}

export const hasAccount = (row: Row) => row.accounts.some((accounts) => accounts.length > 0)
/** Whether every cell that is filled in holds only accounts. */
export const isPlain = (row: Row) => row.cells.every((cell, index) => !cell || row.accounts[index]?.length)

/** Leaves out empty rows, rules such as `-----`, and Markdown's fences. Lines end in `\n`. */
export function readRows(text: string, delimiter: string[], { quoted = true } = {}): Row[] {
  const dialect = { delimiter, quote: quoted && '"', record_delimiter: '\n', ltrim: true }
  const rows: Row[] = []
  let lastLine = 0
  let sinceAccount = 0

  function take({ record }: { record: string[] }, { raw: written = '', lines }: InfoRecord): null {
    const raw = written.replace(/^\s*\n/, '').trimEnd()
    const breaks = raw.split('\n').length - 1
    const line = lines - breaks
    lastLine = lines
    // The relaxed parser lets a stray quotation mark swallow the following rows, so check a multi-line row
    // strictly.
    if (breaks > 0 && !isWellQuoted(raw, dialect)) throw new UnclosedQuote(line)
    const cells = record.map((cell) => cell.trim())
    if (!/[\p{L}\p{N}]/u.test(raw) || /^```\w*$/.test(raw)) return null
    const row = { line, raw, cells, accounts: cells.map(accountsIn) }
    sinceAccount = hasAccount(row) ? 0 : sinceAccount + 1
    if (sinceAccount > MAX_ROWS_OF_NOBODY)
      throw new Error(`none of the ${MAX_ROWS_OF_NOBODY} rows before line ${line} names an account`)
    rows.push(row)
    return null
  }

  const relaxed = { relax_quotes: true, relax_column_count: true, skip_empty_lines: true }
  try {
    // With `raw`, the library hands `on_record` an object, which its types do not say.
    parse(text, { ...dialect, ...relaxed, raw: true, on_record: take as () => null })
  } catch (error) {
    throw error instanceof CsvError ? new UnclosedQuote(lastLine + 1) : error
  }
  return rows
}

function isWellQuoted(raw: string, dialect: object): boolean {
  try {
    parse(raw, { ...dialect, rtrim: true })
    return true
  } catch {
    return false
  }
}
