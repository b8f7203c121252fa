import type { Ingest } from '@skyweir/indexer'
import type { RepoExport } from '../repo/export.ts'
import type { Asking } from '../repo-reader.ts'
import { askRev, unlessRefused } from './host-status.ts'
import { readRepoStates } from './repo-state.ts'

/** The export has been downloaded by now, so it is worth waiting for the host's budget. */
const PATIENCE_MS = 60_000

/**
 * Handles an export whose rev is below the index's. Usually live events have just overtaken it, and they must
 * stay. But if the PDS, asked afterwards, is still below the index's rev, the repo's revs have gone back, as
 * after a move or a restore. The index is then set back so that the export can be loaded, and the result is
 * true.
 */
export async function rewindIfLower(
  { http, writer, directory, context }: Ingest,
  host: string,
  { did, rev }: RepoExport,
  asking: Pick<Asking, 'signal' | 'rank'>,
): Promise<boolean> {
  const [state] = await readRepoStates(context.db, [did])
  const highest = [state?.rev ?? '', state?.history.unapplied?.to ?? ''].sort()[1] ?? ''
  if (rev >= highest) return false
  const hostRev = await askRev(http, host, did, { ...asking, patienceMs: PATIENCE_MS }).catch(unlessRefused)
  if (!hostRev || hostRev >= highest) return false
  // A host that the account has left may still serve its old copy.
  const { pds } = await directory.refresh(did, Date.now(), { rank: asking.rank, doubtsMirror: true })
  if (pds !== host) throw new Error(`the account has moved from ${host} to ${pds}`)
  context.log.warn({ did, host, rev, indexed: highest }, "a repo's revs have gone back; following its PDS")
  await writer.rewind(did, rev)
  return true
}
