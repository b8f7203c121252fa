// When an author deletes a captured record, the copy is erased too, or with `keep` is marked as kept.
import { type Database, keyedTransaction, lock, unnest } from '@skyweir/db'
import { PRIORITY, requestPaths } from '@skyweir/fetch-request'
import { type RawBuilder, sql } from 'kysely'
import { dropUnusedBlobs } from './blobs.ts'
import { followsRelay } from './capture.ts'

const PAGE = 500

type Copy = { actor: number; path: string }

/** Erases or keeps the copies of records that the change log says were deleted. */
export async function reviewDeleted(db: Database, records: { did: string; path: string }[], keep: boolean) {
  if (records.length === 0) return
  const { rows } = await sql<Copy>`
    select distinct c.actor, c.path from ${unnest(records, {
      did: ['text', ({ did }) => did],
      path: ['text', ({ path }) => path],
    })}
    join actor a on a.did = given.did and a.labelled
    join captured_record c on (c.actor, c.path) = (a.id, given.path) and value is not null
  `.execute(db)
  if (rows.length > 0) await keyedTransaction(db, (tx) => settle(tx, rows, keep))
}

/**
 * Rechecks a page of the copies that were last checked over `hours` ago, in case a deletion was missed or
 * `keep` was turned off. With no relay to announce deletions, the records are also fetched again. True if
 * more may be due.
 */
export function reviewDue(db: Database, hours: number, keep: boolean): Promise<boolean> {
  return keyedTransaction(db, async (tx) => {
    await lock('labels').execute(tx)
    const { rows } = await sql<Copy>`
      update captured_record set checked_at = now() where (actor, path, cid) in (
        select actor, path, cid from captured_record
        where value is not null and checked_at < now() - make_interval(hours => ${hours}) order by checked_at limit ${PAGE})
      returning actor, path
    `.execute(tx)
    if (rows.length === 0) return false
    const gone = await settle(tx, rows, keep)
    const standing = rows.filter(
      ({ actor, path }) => !gone.some((copy) => copy.actor === actor && copy.path === path),
    )
    if (!(await followsRelay(tx)))
      await requestPaths(
        tx,
        'capture',
        standing.map((copy) => ({ ...copy, priority: PRIORITY.background })),
      )
    return rows.length === PAGE
  })
}

/** Erases or keeps the copies whose records are no longer stored, and returns those copies. */
async function settle(tx: Database, copies: Copy[], keep: boolean): Promise<Copy[]> {
  await lock('labels').execute(tx)
  const given: RawBuilder<unknown> = unnest(copies, {
    actor: ['int8', ({ actor }) => actor],
    path: ['text', ({ path }) => path],
  })
  const { rows } = await sql<Copy & { blobs: string[] }>`
    update captured_record c set is_kept = ${keep}, value = case when ${keep} then value end from ${given}
    where (c.actor, c.path) = (given.actor, given.path) and value is not null and not is_stored(c.actor, c.path)
    returning c.actor, c.path, blobs
  `.execute(tx)
  await dropUnusedBlobs(
    tx,
    rows.flatMap(({ actor, blobs }) => blobs.map((cid) => ({ actor, cid }))),
  )
  return rows
}
