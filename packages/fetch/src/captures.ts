import { keyedTransaction, lock } from '@skyweir/db'
import type { Ingest } from '@skyweir/indexer'
import { copyFromIndex, followsRelay } from '@skyweir/labels'
import { Absent } from '@skyweir/network'
import { parseRecordPath } from '@skyweir/protocol'
import { getRecords, type RecordWrite } from '@skyweir/store'
import type { FetchOptions } from './fetch-options.ts'
import type { Job } from './jobs.ts'
import { fetchedCommit, fetchRecord } from './record.ts'

/** The status of an account, by the error that its PDS gives. */
const STATUSES = new Map([
  ['RepoNotFound', 'deleted'],
  ['RepoTakendown', 'takendown'],
  ['RepoSuspended', 'suspended'],
  ['RepoDeactivated', 'deactivated'],
])

/**
 * Fetches a labelled record's current version into the index, whatever the filter says, and keeps a copy for
 * its labels.
 */
export async function captureRecord(ingest: Ingest, job: Job, options: FetchOptions): Promise<undefined> {
  const { writer, directory, context } = ingest
  const { did, path, host } = job
  const parts = parseRecordPath(path)
  if (!parts) throw new Absent(`${path} is no record's path`)
  const position = { epoch: null, seq: 0, time: Date.now() }
  const copy = () =>
    keyedTransaction(context.db, async (tx) => {
      await lock('labels').execute(tx)
      await copyFromIndex(tx, [job], 'all')
    })
  /**
   * With no relay there are no #account events, so the PDS's answer is the only news of the account's status.
   */
  const noteStatus = async (status: string | null) => {
    if (!(await followsRelay(context.db)))
      await writer.write([{ kind: 'account', did, position, active: !status, status }])
  }

  const { rev, content } = await fetchRecord(ingest, host, { did, ...parts }, options).catch(
    async (error) => {
      const status = error instanceof Absent && STATUSES.get(error.error)
      // A PDS gives the same errors for an account that has moved away, so check that it is still the
      // account's PDS.
      if (!status || (await directory.resolve(did, job.requestedAt)).pds !== host) throw error
      await noteStatus(status)
      await copy()
      throw error
    },
  )
  await noteStatus(null)
  const write: RecordWrite = { ...parts, action: content ? 'create' : 'delete', content: content || null }
  const isNews = content || (await getRecords(context.db, [{ did, ...parts }])).length > 0
  await writer.write([fetchedCommit(did, rev, isNews ? [write] : [], 1)])
  await directory.track([did])
  await copy()
  if (!content) throw new Absent('the repo does not have it')
}
