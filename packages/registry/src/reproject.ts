// For a collection with tables of its own, such as posts: writes again the records that are now indexed differently.

import { COLLECTION, type Database, executeAll, unnest } from '@skyweir/db'
import { tidFromInteger } from '@skyweir/protocol'
import { type Collection, KEY_COLUMNS, lockRepos, Replacement, type Row, sameKey } from '@skyweir/store'
import { insertRows } from '@skyweir/store/rows'
import { sql } from 'kysely'

/** What a record's value does not say, and so has to be kept. */
interface Kept {
  index: number
  rev: string
  arrival: Buffer
  seenAt: number | null
}

/** The rows are all of one collection. Those that would not change, which is most, are neither locked nor written. */
export async function reproject(tx: Database, collection: Collection, all: Row[]): Promise<void> {
  const candidates = (await findOutdated(tx, all)).map(([row]) => row)
  if (candidates.length === 0) return
  await lockRepos(tx, [...new Set(candidates.map(({ actor }) => actor))])
  const rows = (await findOutdated(tx, candidates)).map(
    ([row, { rev, arrival, seenAt }]): Row => ({
      ...row,
      arrival,
      commit: { ...row.commit, rev: tidFromInteger(BigInt(rev)) },
      post: row.post && { ...row.post, seen_at: seenAt ?? row.post.sort_at },
    }),
  )
  const replacement = new Replacement(tx, () => collection)
  await replacement.replace(rows, rows)
  await executeAll(tx, [...insertRows(rows), ...replacement.tally.statements()])
}

/** Leaves out a record that has been written since it was read, since its writer has indexed it as it should be. */
async function findOutdated(tx: Database, rows: Row[]): Promise<[Row, Kept][]> {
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
    where (record.invalid, coalesce(post.terms, named_record.terms), post.parent_key)
      is distinct from (given.invalid, given.terms::int4[], given.parent_key)
  `.execute(tx)
  return found.rows.flatMap((kept) => {
    const row = rows[kept.index - 1]
    return row ? [[row, kept]] : []
  })
}
