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
  const { rows } = await sql<Named & { existed: boolean }>`
    select *, ${nsidOf('doomed.collection')} as nsid from (
      select actor, collection, rkey, cid is not null as existed from record where ${under}
      union all select actor, collection, rkey, true from edge where ${under}
      limit ${PAGE}
    ) doomed
  `.execute(tx)
  const replacement = new Replacement(tx, declared)
  const existed = rows.filter((row) => row.existed)
  // A sync's ignoreThroughRev is just above what it sweeps. Any other purge is of the account's past as well.
  if ((repo.ignoreThroughRev ?? '') > repo.purge) await endUnseen(tx, declared, existed, repo.purge)
  else await forget(tx, under)
  await replacement.remove(rows)

  const changes = deletions(did, repo.rev ?? repo.purge, existed)
  if (rows.length < PAGE) repo.purge = null
  await executeAll(tx, [saveRepos([repo]), ...replacement.tally.statements(), ...appendChanges(changes)])
  return repo.purge !== null
}

/** Nothing can fetch this again, so it waits for the word of the account's present PDS: a former one says "deleted" too. */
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

/** For rows that an audit has found to be wrong. One that a later commit has replaced meanwhile is left alone. */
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
