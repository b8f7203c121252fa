// Removes what a deleted account has told the API in private.
import { type Database, executeAll, keyedTransaction } from '@skyweir/db'
import { type HostStatus, isStillCurrent, lockRepos, Tally } from '@skyweir/store'
import { sql } from 'kysely'

export const PRIVATE_TABLES = [
  'mute',
  'thread_mute',
  'draft',
  'activity_subscription',
  'preference',
  'bookmark',
]

/**
 * Does nothing unless both the index and the answer have the account as deleted. Private state cannot be fetched again,
 * so an event is not enough: a PDS that the account has moved away from announces "deleted" too.
 */
export function purgePrivateState(db: Database, actor: number, answer: HostStatus): Promise<void> {
  return keyedTransaction(db, async (tx) => {
    const repo = (await lockRepos(tx, [actor])).get(actor)
    if (answer.status !== 'deleted' || repo?.status !== 'deleted' || !isStillCurrent(repo, answer)) return
    for (const table of PRIVATE_TABLES.filter((name) => name !== 'bookmark'))
      await sql`delete from ${sql.table(table)} where actor = ${actor}`.execute(tx)
    const { rows } = await sql<{ subject_actor: number; subject_key: string }>`
      delete from bookmark where actor = ${actor} returning *
    `.execute(tx)
    const tally = new Tally()
    for (const row of rows) tally.add('bookmarks', row.subject_actor, row.subject_key, -1)
    await executeAll(tx, tally.statements())
  })
}
