import type { FileHandle } from 'node:fs/promises'
import { eachInSlices, type Ingest } from '@skyweir/indexer'
import { assertSize, type Cid, formatCid, openRepo, Refusal, readRecord, walkMst } from '@skyweir/protocol'
import { CarFile } from './car-file.ts'

/** A repo's export that is known to be complete. It can be read for as long as its file is open. */
export interface RepoExport {
  car: CarFile
  did: string
  rev: string
  data: Cid
  records: number
}

export interface ExportChecks {
  /** The DID that the repo must belong to. An import leaves it out, and accepts any. */
  did?: string
  verify: boolean
}

/**
 * Opens and checks an export. A record that an export lacks gets deleted, so the whole tree must be there
 * before any is used.
 */
export async function openExport(
  { directory, context }: Ingest,
  file: FileHandle,
  checks: ExportChecks,
): Promise<RepoExport> {
  const maxBytes = context.settings.MAX_REPO_MB * 1e6
  const car = await CarFile.open(file.fd, maxBytes)
  const { did, rev, data, signedBytes } = openRepo(car.root, car)
  if (did !== (checks.did ?? did)) throw new Refusal('bad-commit', `the repo is that of ${did}`)
  if (checks.verify) await directory.assertSigned(did, signedBytes)
  return { car, did, rev, data, records: await countRecords(car, data, maxBytes) }
}

/** The CID of each record that the index could hold, by its path. */
export async function readListing({ car, data }: RepoExport): Promise<Map<string, string>> {
  const cids = new Map<string, string>()
  await eachInSlices(walkMst(data, car), ({ key, value }) => {
    try {
      readRecord(car, value)
      cids.set(key, formatCid(value))
    } catch {
      // An unreadable record is never stored, so it is left out.
    }
  })
  return cids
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
      // Many keys may share one block, so the records can add up to more than the file's size.
      assertSize('the sum of its records', bytes, maxBytes)
    })
  } catch (error) {
    throw Refusal.from(error, 'bad-proof', 'the repo is incomplete')
  }
  return count
}
