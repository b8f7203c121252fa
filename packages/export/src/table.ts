import type { Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import type { Database } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'
import { type Columns, ENCODERS, type Format, type Row } from './formats.ts'

/** Rows read at a time. Few, since a record may be a megabyte, and a label's row holds two records. */
const PAGE = 100

/** An empty list, like a missing time, selects everything. */
export interface ExportQuery {
  labels: string[]
  labelers: string[]
  since: Date | undefined
  until: Date | undefined
}

export interface Table<Found> {
  columns: Columns
  /** Selects one row for each row of the export. It is used to count them. */
  keys: RawBuilder<unknown>
  /** The same rows in export order. `complete` turns each page of them into the exported columns. */
  query: RawBuilder<Found>
  complete(db: Database, page: Found[]): Row[] | Promise<Row[]>
}

export function among(column: string, values: string[]): RawBuilder<boolean> {
  return values.length > 0 ? sql`${sql.ref(column)} = any(${values})` : sql`true`
}

export interface ExportOptions {
  format: Format
  signal: AbortSignal
  onRows(done: number, total: number): void
}

/** Writes one snapshot of a table, no faster than `output` takes it. Returns the number of rows. */
export function exportTable<Found>(
  db: Database,
  table: Table<Found>,
  output: Writable,
  { format, signal, onRows }: ExportOptions,
): Promise<number> {
  return db
    .transaction()
    .setIsolationLevel('repeatable read')
    .execute(async (tx) => {
      await sql`set local jit = off`.execute(tx)
      const counted = await sql<{ count: number }>`select count(*) from (${table.keys}) keys`.execute(tx)
      const total = counted.rows[0]?.count ?? 0
      await sql`declare exported no scroll cursor for ${table.query}`.execute(tx)
      let done = 0
      async function* pages() {
        while (done < total) {
          const { rows } = await sql<Found>`fetch ${sql.lit(PAGE)} from exported`.execute(tx)
          if (rows.length === 0) throw new Error(`only ${done} of ${total} rows could be read`)
          yield await table.complete(tx, rows)
          done += rows.length
          onRows(done, total)
        }
      }
      await pipeline(ENCODERS[format](table.columns, pages()), output, { signal })
      return done
    })
}
