// For an account whose PDS is at a lower rev than the index, as after a move to a host that counts otherwise.

import { type Database, executeAll } from '@skyweir/db'
import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { forgetGaps } from './gaps.ts'
import { later, lockRepos, saveRepos } from './repo.ts'

/**
 * Puts all that is stored of a repo below `rev`, so that a sync at that rev, and the commits after it, outrank it. No
 * record changes. Until that sync has ended, the repo has a gap.
 */
export async function rewind(tx: Database, actor: number, rev: string): Promise<void> {
  const repo = (await lockRepos(tx, [actor])).get(actor)
  // A purge that is under way would take the rows that are moved below it.
  if (!repo || repo.purge || repo.excluded || repo.status === 'deleted') return
  const { history } = repo
  const now = { epoch: null, seq: 0, time: Date.now() }
  history.rewound = {
    rev: later(repo.rev ?? rev, history.rewound?.rev ?? null),
    position: history.head ?? now,
  }
  forgetGaps(repo)
  Object.assign(history, { chain: [], syncing: undefined, needsRepair: true })
  Object.assign(repo, { rev, ignoreThroughRev: rev })

  const line = tidToInteger(rev)
  const above = sql`actor = ${actor} and rev >= ${line}`
  await executeAll(tx, [
    sql`update record set rev = ${line - 1n} where ${above}`,
    sql`update edge set rev = ${line - 1n} where ${above}`,
    ...['gate', 'ended_relation'].map((table) => renumber(table, actor)),
    saveRepos([repo]),
  ])
}

/**
 * In these tables the rev is part of the key, and orders a record's versions. They get negative numbers in the same
 * order. The rows are taken out and put back, since an update would meet keys that it has yet to change.
 */
function renumber(name: string, actor: number) {
  const table = sql.table(name)
  return sql`
    with old as (delete from ${table} where actor = ${actor} returning *)
    insert into ${table} select renumbered.* from (
      select to_jsonb(old) || jsonb_build_object('rev', -dense_rank() over (order by rev desc)) as fields from old
    ) numbered, jsonb_populate_record(null::${table}, fields) renumbered
  `
}
