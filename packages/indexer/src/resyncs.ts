// Jetstream v2 follows a #sync with a create for each record that the repo now has. This file keeps those creates
// from counting as news, and has the repo fetched to find the records that it no longer has.

import type { Database } from '@skyweir/db'
import { actorsNamed, PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { readResyncs } from '@skyweir/source'
import { sql } from 'kysely'
import type { BatchEntry } from './batch-entry.ts'

/** Pairs each of the batch's commits with each saved #sync of the same account and epoch. */
async function pairWithSyncs(db: Database, batch: BatchEntry[]) {
  const commits = batch.flatMap(({ format, event }) =>
    format.resendsAfterSync && event?.kind === 'commit' ? event : [],
  )
  if (commits.length === 0) return []
  const syncs = Map.groupBy(
    await readResyncs(
      db,
      commits.map(({ did }) => did),
    ),
    ({ did }) => did,
  )
  return commits.flatMap((commit) =>
    (syncs.get(commit.did) ?? [])
      .filter(({ epoch }) => epoch === commit.position.epoch)
      .map((sync) => ({ commit, sync })),
  )
}

/** Marks the commits that come after a #sync and are no newer than its rev: they are the repo's past, sent again. */
export async function markResent(db: Database, batch: BatchEntry[]): Promise<void> {
  for (const { commit, sync } of await pairWithSyncs(db, batch)) {
    if (commit.position.seq > sync.seq && commit.rev <= sync.rev) commit.isResent = true
  }
}

/**
 * Nothing says when the creates are complete, so only the repo itself shows which older records have gone. The repo
 * is fetched if the index has a record from before the #sync, whether that record was written before it or after.
 */
export async function fetchReplaced(db: Database, batch: BatchEntry[]): Promise<void> {
  const late = (await pairWithSyncs(db, batch))
    .filter(
      ({ commit, sync }) =>
        commit.position.seq < sync.seq && commit.rev < sync.rev && commit.writes.length > 0,
    )
    .map(({ commit }) => commit.did)
  const synced = batch.flatMap(({ replacesRepo, event }) => (replacesRepo && event ? event.did : []))
  if (late.length + synced.length === 0) return
  // With no row for its #sync, every record counts as older.
  const isOlder = sql`actor = a.id and rev < coalesce((select max(rev) from resync where did = a.did), 9223372036854775807)`
  const actors = sql`${actorsNamed(late)} union select id from actor a where did = any(${synced})
    and (exists (select from record where ${isOlder}) or exists (select from edge where ${isOlder}))`
  await requestForEach(db, 'repo', actors, PRIORITY.live)
}
