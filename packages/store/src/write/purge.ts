import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { appendChanges, type Change } from '../change-log.ts'
import { type Database, executeAll } from '../database.ts'
import { endUnseen, forget } from './history.ts'
import { type Declared, Replacement } from './replacement.ts'
import { lockRepos, saveRepos } from './repo.ts'
import type { RecordKey } from './row.ts'

const PAGE = 5000

/** Removes some of what is marked for removal, so that a large repo needs no long transaction. True if more. */
export async function purgePage(
  tx: Database,
  did: string,
  actor: number,
  declared: Declared,
): Promise<boolean> {
  const repo = (await lockRepos(tx, [actor])).get(actor)
  if (!repo?.purge) return false
  const under = sql`actor = ${actor} and rev <= ${tidToInteger(repo.purge)}`
  const { rows } = await sql<RecordKey & { nsid: string; existed: boolean }>`
    select *, (select nsid from collection where id = doomed.collection) from (
      select actor, collection, rkey, cid is not null as existed from record where ${under}
      union all select actor, collection, rkey, true from edge where ${under}
      limit ${PAGE}
    ) doomed
  `.execute(tx)
  const replacement = new Replacement(tx, declared)
  const existed = rows.filter((row) => row.existed)
  // A sync's floor is just above what it sweeps. Any other purge is of the account's past as well.
  if ((repo.floor ?? '') > repo.purge) await endUnseen(tx, declared, existed, repo.purge)
  else await forget(tx, under)
  await replacement.remove(rows)
  if (repo.status === 'deleted') await replacement.removePrivateState(actor)

  const deletion = {
    kind: 'commit',
    did,
    time: Date.now(),
    rev: repo.rev ?? repo.purge,
    operation: 'delete',
    depth: 0,
  } as const
  const changes = existed.map(({ nsid, rkey }): Change => ({ ...deletion, collection: nsid, rkey }))
  if (rows.length < PAGE) repo.purge = null
  await executeAll(tx, [saveRepos([repo]), ...replacement.counts(), ...appendChanges(changes)])
  return repo.purge !== null
}
