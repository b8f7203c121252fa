import { once } from 'node:events'
import { createWriteStream, renameSync, rmSync, statSync } from 'node:fs'
import { extname } from 'node:path'
import type { Writable } from 'node:stream'
import { collectionId } from '@skyweir/db'
import type { ExportQuery, Format } from '@skyweir/export'
import { isDid, isNsid, parseDatetime } from '@skyweir/protocol'
import { describeError, errorCode, OperatorError } from '@skyweir/runtime'
import { type Command, type Flags, report, usageError, userPath } from '../command.ts'
import { joinContext } from '../context.ts'
import { Progress } from '../progress.ts'

const FORMATS = new Map<string, Format>([
  ['ndjson', 'ndjson'],
  ['jsonl', 'ndjson'],
  ['csv', 'csv'],
  ['parquet', 'parquet'],
])

export const exportData: Command = {
  summary: 'Writes labels with their content and hashes, or a collection, as NDJSON, CSV or Parquet.',
  help: `Usage: skyweir export [labels|NSID] [--out FILE] [--format ndjson|csv|parquet]
         [--label VALUE]… [--labeler DID]… [--since TIME] [--until TIME] [--history]

labels, the default, gives those in force, or with --history every label and negation. For a collection,
--label and --labeler choose the records that have such a label. A TIME is a date or a datetime, in UTC unless
it has an offset; --since includes it and --until does not. The format follows FILE's ending, and with no FILE
it is NDJSON on stdout. A FILE appears only once it is whole.`,
  flags: ['out', 'format', 'label', 'labeler', 'since', 'until', 'history'],
  async run([what = 'labels', ...rest], flags) {
    if (rest.length > 0 || (what !== 'labels' && !isNsid(what)))
      throw usageError('export takes "labels" or one NSID')
    if (flags.history && what !== 'labels') throw usageError('--history is for labels')
    const selection = selectionOf(flags)
    const format = formatOf(flags)
    using output = await openOutput(flags.out)
    await using context = await joinContext(flags)
    const { db, signal, settings } = context
    const { exportTable, labelsTable, recordsTable } = await import('@skyweir/export')
    if (what !== 'labels' && !(await collectionId(db, what)))
      throw new OperatorError(`No record of ${what} has been indexed.`)

    using progress = new Progress(what)
    const options = {
      format,
      signal,
      onRows: (done: number, total: number) => progress.step('writing', done, total, 'rows'),
    }
    const kept = { history: flags.history ?? false, keepsDeleted: settings.KEEP_DELETED_CAPTURES }
    const exporting =
      what === 'labels'
        ? exportTable(db, labelsTable(selection, kept), output.stream, options)
        : exportTable(db, recordsTable(what, selection), output.stream, options)
    const rows = await exporting.catch((error) => {
      // The reader of the pipe, such as `head`, has closed it.
      if (errorCode(error) === 'EPIPE') return undefined
      throw new OperatorError(signal.aborted ? 'Interrupted.' : `The export failed: ${describeError(error)}`)
    })
    output.keep()
    progress[Symbol.dispose]()
    if (flags.json && flags.out) report(flags, { rows, format, file: flags.out }, [])
    else if (rows !== undefined) console.error(`Exported ${rows} rows${flags.out ? ` to ${flags.out}` : ''}.`)
  },
}

function selectionOf({ label = [], labeler = [], since, until }: Flags): ExportQuery {
  const split = (lists: string[]) => lists.flatMap((list) => list.split(',')).map((item) => item.trim())
  const bad = split(labeler).find((did) => !isDid(did))
  if (bad !== undefined) throw usageError(`--labeler is "${bad}": expected a DID`)
  return {
    labels: split(label),
    labelers: split(labeler),
    since: timeOf('--since', since),
    until: timeOf('--until', until),
  }
}

function timeOf(name: string, text: string | undefined): Date | undefined {
  if (text === undefined) return undefined
  const ms = parseDatetime(text) ?? parseDatetime(`${text}T00:00`)
  if (ms === undefined)
    throw usageError(`${name} is "${text}": expected a date such as 2026-01-31, or a datetime`)
  return new Date(ms)
}

function formatOf({ format: named, out }: Flags): Format {
  const format = FORMATS.get((named ?? extname(out ?? '').slice(1)).toLowerCase())
  if (named !== undefined && !format)
    throw usageError(`--format is "${named}": expected ndjson, csv or parquet`)
  if (format === 'parquet' && !out && process.stdout.isTTY)
    throw usageError('Parquet is not text: give --out FILE')
  return format ?? 'ndjson'
}

/**
 * A file is written under a temporary name until `keep`, so a failed export leaves an earlier file as it was.
 */
async function openOutput(out: string | undefined): Promise<{ stream: Writable; keep(): void } & Disposable> {
  if (out === undefined || out === '-') return { stream: process.stdout, keep() {}, [Symbol.dispose]() {} }
  const path = userPath(out)
  try {
    const isSpecial = statSync(path, { throwIfNoEntry: false })?.isFile() === false
    const draft = isSpecial ? undefined : `${path}.${process.pid}.part`
    const stream = createWriteStream(draft ?? path)
    await once(stream, 'ready')
    return {
      stream,
      keep: () => draft && renameSync(draft, path),
      [Symbol.dispose]: () => draft && rmSync(draft, { force: true }),
    }
  } catch (error) {
    throw new OperatorError(`Cannot write ${out}: ${describeError(error)}`)
  }
}
