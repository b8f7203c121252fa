// Carries out a fetch request of kind `recheck`: makes one record equal to what its repo has now, which may
// delete it.
import type { Ingest } from '@skyweir/indexer'
import { Absent } from '@skyweir/network'
import { parseRecordPath } from '@skyweir/protocol'
import type { RecordWrite } from '@skyweir/store'
import type { Job } from '../jobs.ts'
import { fetchedCommit, openReader } from '../record.ts'
import { type Asking, isUnreadable } from '../repo-reader.ts'

export async function recheckRecord(ingest: Ingest, job: Job, asking: Asking): Promise<undefined> {
  const { did, host } = job
  const path = parseRecordPath(job.path)
  if (!path) throw new Absent(`${job.path} is no record's path`)
  const reader = openReader(ingest, host, did, asking)
  const { rev, content } = await reader.proveOne(path).catch((error) => {
    // The repo's version is unreadable. Treat it as deleted, so that an earlier version is not served in its
    // place.
    if (isUnreadable(error) && reader.hasBlockOf(path)) return { rev: reader.rev, content: null }
    throw error
  })
  if (rev < (job.rev ?? '')) throw new Error(`${host} gave the repo at rev ${rev}, and not yet at ${job.rev}`)
  const write: RecordWrite = { ...path, action: content ? 'create' : 'delete', content }
  await ingest.writer.write([fetchedCommit(did, rev, [write], 1)])
}

/** Marks the repo for repair, after a record that a commit left out could not be fetched by itself. */
export async function giveUpOnRecord({ writer }: Ingest, { did, rev }: Job): Promise<void> {
  await writer.amend(did, ({ history, ignoreThroughRev, status }) => {
    if (rev && rev > (ignoreThroughRev ?? '') && status !== 'deleted') history.needsRepair = true
  })
}
