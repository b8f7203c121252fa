// For an account whose PDS is at a lower rev than the index, as after a move to a host whose clock is behind.

import { type Database, executeAll } from '@skyweir/db'
import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import { forgetGaps } from './gaps.ts'
import { later, lockRepos, saveRepos } from './repo.ts'

/**
 * Lowers the revs of all that is stored of a repo to below `rev`, so that a sync at that rev, and the commits after it,
 * outrank them. No record's content changes. Until that sync has ended, the repo has a gap.
 */
export async function rewind(tx: Database, actor: number, rev: string): Promise<void> {
  const repo = (await lockRepos(tx, [actor])).get(actor)
  // A purge that is under way removes rows by rev, and would remove the lowered ones too.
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
 * In `gate` and `ended_relation` the rev is part of the key, and orders a record's versions. The revs become negative
 * numbers in the same order. Rows are deleted and inserted again, since an update could collide with a key that it has
 * yet to change.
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
