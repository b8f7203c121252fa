// Writes labels or a collection's records as NDJSON, CSV or Parquet.
//
// - An export reads one snapshot of the database, however long it takes.
// - Rows are streamed at the output's pace. Memory holds one page, or for Parquet one row group.
// - CSV cells that a spreadsheet would run as formulas are escaped.
export type { Format } from './formats.ts'
export { labelsTable } from './labels.ts'
export { recordsTable } from './records.ts'
export { type ExportQuery, exportTable } from './table.ts'
