import { stringify } from 'csv-stringify/sync'
import { ByteWriter, ParquetWriter, schemaFromColumnData } from 'hyparquet-writer'

export type Columns = Record<string, 'text' | 'boolean' | 'time' | 'json'>
export type Row = Record<string, unknown>

type Encoder = (columns: Columns, pages: AsyncIterable<Row[]>) => AsyncGenerator<string | Uint8Array>

/** A Parquet row group is held in memory until it has this many characters. */
const GROUP_CHARACTERS = 8_000_000
const PARQUET_TYPES = { text: 'STRING', boolean: 'BOOLEAN', time: 'TIMESTAMP', json: 'JSON' } as const

async function* ndjson(columns: Columns, pages: AsyncIterable<Row[]>) {
  const line = (row: Row) =>
    JSON.stringify(Object.fromEntries(Object.keys(columns).map((name) => [name, row[name] ?? null])))
  for await (const page of pages) yield page.map((row) => `${line(row)}\n`).join('')
}

/**
 * CSV for spreadsheets. A byte-order mark declares UTF-8, and a cell that looks like a formula gets an
 * apostrophe.
 */
async function* csv(columns: Columns, pages: AsyncIterable<Row[]>) {
  const options = {
    columns: Object.keys(columns),
    record_delimiter: 'windows',
    escape_formulas: true,
    // Quote all text: in some locales a spreadsheet splits cells at an unquoted semicolon or tab.
    quoted_string: true,
    cast: { boolean: String, date: (date: Date) => date.toISOString(), string: withoutLateFormula },
  } as const
  yield stringify([], { ...options, header: true, bom: true })
  for await (const page of pages) yield stringify(page, options)
}

/** Escapes a formula that follows whitespace, which some spreadsheets run and `escape_formulas` can miss. */
function withoutLateFormula(text: string): string {
  return /^[\s\0]+[=+@-]/.test(text) ? `'${text}` : text
}

async function* parquet(columns: Columns, pages: AsyncIterable<Row[]>) {
  const columnsOf = (rows: Row[]) =>
    Object.entries(columns).map(([name, type]) => ({
      name,
      type: PARQUET_TYPES[type],
      data: rows.map((row) => row[name] ?? null),
      // Statistics would keep two whole JSON values for each row group in memory until the file ends.
      statistics: type !== 'json',
    }))
  const writer = new ByteWriter()
  const file = new ParquetWriter({ writer, schema: schemaFromColumnData({ columnData: columnsOf([]) }) })
  const drain = () => {
    const bytes = new Uint8Array(writer.getBuffer())
    writer.index = 0
    return bytes
  }
  let group: Row[] = []
  let characters = 0
  const writeGroup = async () => {
    if (group.length > 0) await file.write({ columnData: columnsOf(group), rowGroupSize: group.length })
    group = []
    characters = 0
  }
  for await (const page of pages) {
    group.push(...page)
    characters += JSON.stringify(page).length
    if (characters < GROUP_CHARACTERS) continue
    await writeGroup()
    yield drain()
  }
  await writeGroup()
  await file.finish()
  yield drain()
}

export const ENCODERS = { ndjson, csv, parquet } satisfies Record<string, Encoder>

export type Format = keyof typeof ENCODERS
