// Carries out a fetch request of kind `status`: checks an account's status and rev against its current PDS.

import type { Database } from '@skyweir/db'
import { PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { readAnnouncedAt, UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { NotYet } from '@skyweir/network'
import { takeHostStatus } from '@skyweir/store'
import { sql } from 'kysely'
import type { Job } from '../jobs.ts'
import type { Asking } from '../repo-reader.ts'
import { countInSweep, isUnswept } from '../sweep/tables.ts'
import { noteHostRevs } from './host-revs.ts'
import { askStatus } from './host-status.ts'
import { PRIVATE_TABLES, purgePrivateState } from './private-state.ts'
import { gapShownBy, readRepoStates } from './repo-state.ts'

/** How long after an `#identity` event a directory may still name the PDS that the account has left. */
const DIRECTORY_LAG_MS = 10_000

/**
 * When an account moves, its old PDS announces that it is gone, so an answer of "active" from the current PDS
 * always restores it. An answer of "inactive" is applied only in a sweep: at other times the event that says
 * so is on its way.
 */
export async function checkAccount(ingest: Ingest, job: Job, asking: Asking): Promise<undefined> {
  const {
    writer,
    http,
    context: { db },
  } = ingest
  const { did, actor, host } = job
  // Read the state before asking, so that an event that arrives meanwhile is not overruled by the older
  // answer.
  const [before] = await readRepoStates(db, [did])
  if (!before || before.active === null) return
  const isAfterLoss = await isUnswept(db, actor)
  const { active, status, rev } = await askStatus(http, host, did, asking)
  if (status === 'deleted') await assertHasNotMoved(ingest, job, asking)
  const answer = { did, active, status, askedAfter: { position: before.history.status, rev: before.rev } }

  if (active ? !before.active : isAfterLoss) {
    const hasChanged = await writer.amend(did, (repo, changes) => takeHostStatus(repo, answer, changes))
    if (hasChanged && isAfterLoss) await countInSweep(db, 'changed', 1)
  }
  if (status === 'deleted') await purgePrivateState(db, actor, answer)
  if (!rev) return
  if (rev < (before.history.chain.at(-1)?.rev ?? '')) {
    // The PDS is behind the index. A repair will find out whether its revs really have gone back.
    await writer.amend(did, ({ history }) => Object.assign(history, { needsRepair: true }))
    if (isAfterLoss) await countInSweep(db, 'behind', 1)
  } else if (gapShownBy(before, rev, { ...before, isAfterLoss }))
    await noteHostRevs(db, [{ actor, rev }], isAfterLoss)
}

/**
 * Throws unless the directory still names this host, at least `DIRECTORY_LAG_MS` after the account's last
 * `#identity` event.
 */
async function assertHasNotMoved(
  { directory, context }: Ingest,
  { did, actor, host }: Job,
  { rank }: Asking,
) {
  const settledAt = (await readAnnouncedAt(context.db, actor)) + DIRECTORY_LAG_MS
  if (settledAt > Date.now()) throw new NotYet('the directory', 'it may be behind', settledAt - Date.now())
  const { pds } = await directory
    .refresh(did, Date.now(), { rank, doubtsMirror: true })
    .catch((error) => (error instanceof UnknownDid ? { pds: host } : Promise.reject(error)))
  if (pds !== host) throw new Error(`the account has moved from ${host} to ${pds}`)
}

/**
 * Checks again each deleted account that still has private state, which is kept until its PDS confirms the
 * deletion.
 */
export async function requestDeletionChecks(db: Database): Promise<void> {
  const owners = PRIVATE_TABLES.map((table) => sql`select actor from ${sql.table(table)}`)
  const unconfirmed = sql`
    select actor from (${sql.join(owners, sql` union `)}) owner
    where (select status from actor where id = owner.actor) = 'deleted'
      and not exists (select from fetch_request w where (w.actor, w.kind, w.state) = (owner.actor, 'status', 'waiting'))`
  await requestForEach(db, 'status', unconfirmed, PRIORITY.background)
}
