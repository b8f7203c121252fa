import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { exportTable, labelsTable, recordsTable } from '@skyweir/export'

/** As `skyweir export` would give it, without the cost of a process. */
export async function exportBytes(
  { db },
  { collection = '', format = 'ndjson', history = false, ...chosen } = {},
) {
  const selection = { labels: [], labelers: [], ...chosen }
  const table = collection
    ? recordsTable(collection, selection)
    : labelsTable(selection, { history, keepsDeleted: false })
  const output = new PassThrough()
  const options = { format, signal: new AbortController().signal, onRows() {} }
  return (await Promise.all([buffer(output), exportTable(db, table, output, options)]))[0]
}

export async function exported(rig, options = {}) {
  const lines = (await exportBytes(rig, options)).toString().split('\n').slice(0, -1)
  return lines.map((line) => JSON.parse(line))
}
