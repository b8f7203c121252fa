import { assertSigned, eachInSlices, fetchedCommit, type Ingest } from '@skyweir/indexer'
import { capturedPaths } from '@skyweir/labels'
import {
  assertSize,
  type Cid,
  formatCid,
  openRepo,
  parseRecordPath,
  Refusal,
  readRecord,
  walkMst,
} from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { beginSync, finishSync, type RecordWrite, readFilter, setAsideNote, stores } from '@skyweir/store'
import { CarFile } from './car-file.ts'

const PAGE_RECORDS = 2500
const PAGE_BYTES = 4_000_000
const NAMED_BAD_RECORDS = 50

export interface LoadOptions {
  /** Whose it must be. An import takes the file's word. */
  did?: string
  verify: boolean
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

/** The index has a reason not to take this copy of a repo. */
export class NotWanted extends Error {}

/** Makes the index equal to a repo's export, but for what live events have changed since its rev. */
export async function loadRepo(ingest: Ingest, path: string, options: LoadOptions): Promise<Loaded> {
  const { writer, directory, context } = ingest
  const maxBytes = context.settings.MAX_REPO_MB * 1e6
  using car = await CarFile.open(path, maxBytes)
  const { did, rev, data } = await openCommit(ingest, car, options)
  // Absent means deleted, so nothing is written until the whole tree is known to be here.
  const total = await countRecords(car, data, maxBytes)

  const objection = await writer.amend(did, (repo) => beginSync(repo, rev))
  if (objection) throw new NotWanted(objection)
  const filter = await readFilter(context.db)
  const labelled =
    filter.collections.length + filter.excludes.length > 0 ? await capturedPaths(context.db, did) : undefined
  const bad: string[] = []
  const loaded: Loaded = { did, rev, records: 0, bad: 0 }
  const entries = walkMst(data, car)
  let writing: Promise<unknown> = Promise.resolve()
  for (let done = 0; done < total; ) {
    options.signal.throwIfAborted()
    const writes: RecordWrite[] = []
    // The next page is read while Postgres has the last.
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
    await setAsideNote(
      context.db,
      new Refusal('bad-record', `${loaded.bad} in the repo ${did} at ${rev}:\n${bad.join('\n')}`),
    )
  }
  if (!(await writer.amend(did, (repo) => finishSync(repo, rev, formatCid(data))))) {
    throw new Error('another sync, or a deletion, overtook this one')
  }
  await directory.track([did], [], 0)
  return loaded
}

/** The CID of each record in an export that the index could hold, by its path. */
export async function readListing(ingest: Ingest, path: string, options: LoadOptions) {
  using car = await CarFile.open(path, ingest.context.settings.MAX_REPO_MB * 1e6)
  const { rev, data } = await openCommit(ingest, car, options)
  const cids = new Map<string, string>()
  await eachInSlices(walkMst(data, car), ({ key, value }) => {
    if (!car.get(value))
      throw new Refusal('bad-proof', `the repo is incomplete: the record ${key} is missing`)
    try {
      readRecord(car, value)
      cids.set(key, formatCid(value))
    } catch {
      // It is a dead letter wherever it has been met.
    }
  })
  return { rev, cids }
}

async function openCommit({ directory }: Ingest, car: CarFile, options: LoadOptions) {
  const commit = openRepo(car.root, car)
  if (commit.did !== (options.did ?? commit.did))
    throw new Refusal('bad-commit', `the repo is that of ${commit.did}`)
  if (options.verify) await assertSigned(directory, commit.did, commit.seal)
  return commit
}

async function countRecords(car: CarFile, data: Cid, maxBytes: number): Promise<number> {
  let count = 0
  let bytes = 0
  try {
    await eachInSlices(walkMst(data, car), ({ key, value }) => {
      const block = car.get(value)
      if (!block) throw new TypeError(`the record ${key} is missing`)
      count++
      bytes += block.length
      // Many keys may share one block, so the file's size is no bound on this.
      assertSize('the sum of its records', bytes, maxBytes)
    })
  } catch (error) {
    throw Refusal.from(error, 'bad-proof', 'the repo is incomplete')
  }
  return count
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
