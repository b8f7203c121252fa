import { eachInSlices, type Ingest } from '@skyweir/indexer'
import { deadLetterNote } from '@skyweir/indexer/unapplied'
import { capturedPaths } from '@skyweir/labels'
import { type Cid, formatCid, parseRecordPath, Refusal, readRecord, walkMst } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { isNarrowed, readFilter, stores } from '@skyweir/scope'
import { beginSync, finishSync, type RecordWrite } from '@skyweir/store'
import { fetchedCommit } from '../record.ts'
import type { CarFile } from './car-file.ts'
import type { RepoExport } from './export.ts'

const PAGE_RECORDS = 2500
const PAGE_BYTES = 4_000_000
const NAMED_BAD_RECORDS = 50

export interface LoadOptions {
  onRecords?: (done: number, total: number) => void
  signal: AbortSignal
}

export interface Loaded {
  did: string
  rev: string
  records: number
  /** Records that could not be read. One dead letter names them. */
  bad: number
}

/** The index refuses this copy of a repo. The message says why. */
export class NotWanted extends Error {}

/**
 * Makes the index equal to a repo's export, except for records that live events have changed since the
 * export's rev.
 */
export async function loadRepo(
  { writer, directory, context }: Ingest,
  { car, did, rev, data, records: total }: RepoExport,
  options: LoadOptions,
): Promise<Loaded> {
  const objection = await writer.amend(did, (repo) => beginSync(repo, rev))
  if (objection) throw new NotWanted(objection)
  const filter = await readFilter(context.db)
  const labelled = isNarrowed(filter) ? await capturedPaths(context.db, did) : undefined
  const bad: string[] = []
  const loaded: Loaded = { did, rev, records: 0, bad: 0 }
  const entries = walkMst(data, car)
  let writing: Promise<unknown> = Promise.resolve()
  for (let done = 0; done < total; ) {
    options.signal.throwIfAborted()
    const writes: RecordWrite[] = []
    // The next page is decoded while the previous one is being written.
    await eachInSlices(nextPage(entries, car), ({ key, value: cid, block }) => {
      done++
      try {
        const path = parseRecordPath(key)
        if (!path) throw new Error('the path is not an NSID and a record key')
        if (!stores(filter, path.collection) && !labelled?.has(key)) return
        const content = { cid: formatCid(cid), value: readRecord({ get: () => block }, cid), cidIsHash: true }
        writes.push({ collection: path.collection, rkey: path.rkey, action: 'create', content })
      } catch (error) {
        if (++loaded.bad <= NAMED_BAD_RECORDS) bad.push(`${key}: ${describeError(error)}`)
      }
    })
    await writing
    loaded.records += writes.length
    writing = writer.write([fetchedCommit(did, rev, writes, 0)])
    writing.catch(() => {})
    options.onRecords?.(done, total)
  }
  await writing
  if (loaded.bad > 0) {
    await deadLetterNote(
      context.db,
      new Refusal('bad-record', `${loaded.bad} in the repo ${did} at ${rev}:\n${bad.join('\n')}`),
    )
  }
  if (!(await writer.amend(did, (repo) => finishSync(repo, rev, formatCid(data))))) {
    throw new Error('another sync, or a deletion, overtook this one')
  }
  await directory.track([did])
  return loaded
}

function* nextPage(entries: Iterator<{ key: string; value: Cid }, void>, car: CarFile) {
  for (let count = 0, bytes = 0; count < PAGE_RECORDS && bytes < PAGE_BYTES; count++) {
    const next = entries.next()
    if (next.done) return
    const block = car.get(next.value.value)
    bytes += block?.length ?? 0
    yield { key: next.value.key, value: next.value.value, block }
  }
}
