// Rewrites stored records of a built-in collection, with their edges, posts and counters, by today's declaration.

import { COLLECTION, type Database, executeAll, lock, type Statement, unnest } from '@skyweir/db'
import { tidFromInteger } from '@skyweir/protocol'
import { type Collection, KEY_COLUMNS, lockRepos, Replacement, type Row, sameKey } from '@skyweir/store'
import { insertRows, noteGates } from '@skyweir/store/rows'
import { sql } from 'kysely'

/** What cannot be worked out from a record's value, and so is carried over from its stored rows. */
interface Kept {
  index: number
  rev: string
  arrival: Buffer
  seenAt: number | null
}

const IS_OUTDATED = sql`(record.invalid, coalesce(post.terms, named_record.terms), post.parent_key)
  is distinct from (given.invalid, given.terms::int4[], given.parent_key)`

/** The rows are all of one collection. Most would not change, and those are neither locked nor written. */
export async function reproject(tx: Database, collection: Collection, all: Row[]): Promise<void> {
  const candidates = await completeRows(tx, all, IS_OUTDATED)
  if (candidates.length === 0) return
  await lockRepos(tx, [...new Set(candidates.map(({ actor }) => actor))])
  await rewrite(tx, collection, await completeRows(tx, candidates, IS_OUTDATED))
}

/** Rewrites every row, for records that have just moved to a built-in id. The caller holds their authors' locks. */
export async function projectPromoted(tx: Database, collection: Collection, all: Row[]): Promise<void> {
  const rows = await completeRows(tx, all, sql`true`)
  // Earlier versions of a gate were not kept. The present one counts from its `createdAt`, as after a backfill.
  const gates = collection.history === 'gate' ? rows : []
  const isMissing = sql`not exists (select from gate where ${sameKey('gate')} and gate.rev >= given.rev)`
  const asPast = gates.map((row) => ({ ...row, commit: { ...row.commit, isPast: true } }))
  await executeAll(tx, noteGates(asPast, isMissing))
  await rewrite(tx, collection, rows)
}

async function rewrite(tx: Database, collection: Collection, rows: Row[]): Promise<void> {
  const replacement = new Replacement(tx, () => collection)
  await replacement.replace(rows, rows)
  // `recheck` has to follow the change log's lock.
  const recheck = [...replacement.counting.recheck()]
  if (recheck.length > 0) recheck.unshift(lock('changeLog'))
  await executeAll(tx, [...insertRows(rows), ...replacement.tally.statements(), ...recheck])
}

/**
 * Returns the rows that meet the condition, with what is `Kept` filled in. A record that has been written since the page
 * was read is left out, since its writer has indexed it by today's declaration.
 */
async function completeRows(tx: Database, rows: Row[], condition: Statement): Promise<Row[]> {
  const found = await sql<Kept>`
    select index, record.rev::text, coalesce(post.arrival, edge.arrival, record.arrival) as arrival, post.seen_at as "seenAt"
    from ${unnest<Row>(rows, {
      ...KEY_COLUMNS,
      cid: ['text', ({ write }) => write.content?.cid],
      indexed_at: ['int8', ({ commit }) => commit.position.time],
      invalid: ['text', (row) => row.invalid],
      terms: ['integers', (row) => (row.post ?? row.named)?.terms],
      parent_key: ['text', (row) => row.post?.parent_key],
    })}
    join record on ${sameKey('record')} and (record.cid, record.indexed_at) is not distinct from (given.cid, given.indexed_at)
    left join post on given.collection = ${COLLECTION.post} and (post.actor, post.rkey) = (given.actor, given.rkey)
    left join named_record on ${sameKey('named_record')}
    left join edge on ${sameKey('edge')}
    where ${condition}
  `.execute(tx)
  return found.rows.map(({ index, rev, arrival, seenAt }) => {
    const row = rows[index - 1] as Row
    return {
      ...row,
      arrival,
      commit: { ...row.commit, rev: tidFromInteger(BigInt(rev)) },
      post: row.post && { ...row.post, seen_at: seenAt ?? row.post.sort_at },
    }
  })
}
