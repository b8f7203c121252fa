// A want of the kind 'status': one account's status and rev, checked against the PDS that its document names now.
import type { Ingest } from '@skyweir/indexer'
import {
  type Database,
  gapShownBy,
  PRIORITY,
  PRIVATE_TABLES,
  readRepoStates,
  takeHostStatus,
  wantEach,
} from '@skyweir/store'
import { sql } from 'kysely'
import type { Job } from '../jobs.ts'
import { countInSweep, isUnswept } from '../sweep/tables.ts'
import { noteHostRevs } from './host-revs.ts'
import type { HostAnswer } from './host-status.ts'

/**
 * When an account moves, its old PDS says that it is gone, so the present one may always bring it back. That one hides
 * an account only in a sweep: at any other time the event that says so is on its way.
 */
export async function checkAccount(
  { writer, context: { db } }: Ingest,
  { did, actor }: Job,
  ask: () => Promise<HostAnswer>,
): Promise<undefined> {
  // Read first, so that an event that comes during the request is not overruled by an older answer.
  const [before] = await readRepoStates(db, [did])
  if (!before || before.active === null) return
  const isAfterLoss = await isUnswept(db, actor)
  const { active, status, rev } = await ask()
  const answer = { did, active, status, askedAfter: before.history.status }

  if (active ? !before.active : isAfterLoss) {
    const hasChanged = await writer.amend(did, (repo, changes) => takeHostStatus(repo, answer, changes))
    if (hasChanged && isAfterLoss) await countInSweep(db, 'changed', 1)
  }
  if (status === 'deleted') await writer.purgePrivateState(answer)
  if (!rev) return
  if (rev < (before.history.chain.at(-1)?.rev ?? '')) {
    // The repair finds out whether the host's revs really have gone back.
    await writer.amend(did, ({ history }) => Object.assign(history, { needsRepair: true }))
    if (isAfterLoss) await countInSweep(db, 'behind', 1)
  } else if (gapShownBy(before, rev, { ...before, isAfterLoss }))
    await noteHostRevs(db, [{ actor, rev }], isAfterLoss)
}

/** Asks again about deleted accounts that still have private state, since their PDS did not answer, or did not agree. */
export async function wantDeletionsConfirmed(db: Database): Promise<void> {
  const owners = PRIVATE_TABLES.map((table) => sql`select actor from ${sql.table(table)}`)
  const unconfirmed = sql`
    select actor from (${sql.join(owners, sql` union `)}) owner
    where (select status from actor where id = owner.actor) = 'deleted'
      and not exists (select from want w where (w.actor, w.kind, w.state) = (owner.actor, 'status', 'waiting'))`
  await wantEach(db, 'status', unconfirmed, PRIORITY.background)
}
