// Removes rows that no commit deletes: after an account's deletion, a sync or an operator's request.
import { type Database, executeAll, nsidOf } from '@skyweir/db'
import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { appendChanges, type Change } from '../change-log.ts'
import type { Declared } from './declared.ts'
import { endUnseen, forget } from './history.ts'
import { Replacement } from './replacement.ts'
import { lockRepos, saveRepos } from './repo.ts'
import type { RecordKey } from './row.ts'

const PAGE = 5000

type Named = RecordKey & { nsid: string }

/**
 * Removes a page of the rows at or below `repo.purge`, so that a large repo needs no long transaction. True if there
 * may be more.
 */
export async function purgePage(
  tx: Database,
  did: string,
  actor: number,
  declared: Declared,
): Promise<boolean> {
  const repo = (await lockRepos(tx, [actor])).get(actor)
  if (!repo?.purge) return false
  const under = sql`actor = ${actor} and rev <= ${tidToInteger(repo.purge)}`
  const { rows } = await sql<Named & { existed: boolean }>`
    select *, ${nsidOf('doomed.collection')} as nsid from (
      select actor, collection, rkey, cid is not null as existed from record where ${under}
      union all select actor, collection, rkey, true from edge where ${under}
      limit ${PAGE}
    ) doomed
  `.execute(tx)
  const replacement = new Replacement(tx, declared)
  const existed = rows.filter((row) => row.existed)
  // A sync at rev R sets `ignoreThroughRev` to R and purges through R - 1. The records that it did not find were
  // deleted by their author, so they go into the history as ended. In any other purge, such as an account's deletion,
  // `ignoreThroughRev` is not above `purge`, and the history is erased too.
  if ((repo.ignoreThroughRev ?? '') > repo.purge) await endUnseen(tx, declared, existed, repo.purge)
  else await forget(tx, under)
  await replacement.remove(rows)

  const changes = deletions(did, repo.rev ?? repo.purge, existed)
  if (rows.length < PAGE) repo.purge = null
  await executeAll(tx, [saveRepos([repo]), ...replacement.tally.statements(), ...appendChanges(changes)])
  return repo.purge !== null
}

/** The change log's entries for records that were removed with no commit. */
export function deletions(did: string, rev: string, keys: Named[]): Change[] {
  const deletion = { kind: 'commit', did, time: Date.now(), rev, operation: 'delete', depth: 0 } as const
  return keys.map(({ nsid, rkey }) => ({ ...deletion, collection: nsid, rkey }))
}
