// Removes rows that no commit deletes: after an account's deletion, a sync, an operator's request or an audit.
import { type Database, executeAll, nsidOf, unnest } from '@skyweir/db'
import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { appendChanges, type Change } from '../change-log.ts'
import { type HostStatus, isStillCurrent } from './amendments.ts'
import type { Declared } from './declared.ts'
import { endUnseen, forget } from './history.ts'
import { Replacement } from './replacement.ts'
import { lockRepos, saveRepos } from './repo.ts'
import { KEY_COLUMNS, type RecordKey, sameKey } from './row.ts'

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

/**
 * Private state cannot be fetched again, so it goes only once the account's present PDS confirms the deletion. An event
 * is not enough: a PDS that the account has moved away from announces "deleted" too.
 */
export async function purgePrivateState(
  tx: Database,
  actor: number,
  answer: HostStatus,
  declared: Declared,
): Promise<void> {
  const repo = (await lockRepos(tx, [actor])).get(actor)
  if (answer.status !== 'deleted' || repo?.status !== 'deleted' || !isStillCurrent(repo, answer)) return
  const replacement = new Replacement(tx, declared)
  await replacement.removePrivateState(actor)
  await executeAll(tx, replacement.tally.statements())
}

/**
 * Removes rows that an audit found to be wrong, unless a commit after `rev` has replaced them. The caller holds the
 * repo's lock.
 */
export async function discard(
  tx: Database,
  { did, rev, isDeletion }: { did: string; rev: string; isDeletion: boolean },
  keys: Named[],
  declared: Declared,
): Promise<void> {
  const { rows } = await sql<{ index: number }>`
    select index from ${unnest<Named>(keys, KEY_COLUMNS)}
    left join record on ${sameKey('record')} left join edge on ${sameKey('edge')}
    where coalesce(record.rev, edge.rev, 0) <= ${tidToInteger(rev)}
  `.execute(tx)
  const doomed = rows.flatMap(({ index }) => keys[index - 1] ?? [])
  const replacement = new Replacement(tx, declared)
  await replacement.remove(doomed)
  await executeAll(tx, [
    ...replacement.tally.statements(),
    ...appendChanges(isDeletion ? deletions(did, rev, doomed) : []),
  ])
}

function deletions(did: string, rev: string, keys: Named[]): Change[] {
  const deletion = { kind: 'commit', did, time: Date.now(), rev, operation: 'delete', depth: 0 } as const
  return keys.map(({ nsid, rkey }) => ({ ...deletion, collection: nsid, rkey }))
}
