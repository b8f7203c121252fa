import { type Database, unnest } from '@skyweir/db'
import { sql } from 'kysely'
import { blockingList, hasEdge } from '../edge-sql.ts'

export type Pair = readonly [string, string]

const blocks = (one: string, other: string) =>
  `${hasEdge(one, 'block', other)} or ${blockingList(one, other)} is not null`
const EITHER_BLOCKS = sql.raw(`${blocks('a.id', 'b.id')} or ${blocks('b.id', 'a.id')}`)

/** The pairs of accounts in which either blocks the other, directly or through a list. */
export async function loadBlocked(db: Database, pairs: Pair[]): Promise<Pair[]> {
  if (pairs.length === 0) return []
  const { rows } = await sql<{ one: string; other: string }>`
    select one, other from ${unnest(pairs, { one: ['text', (pair) => pair[0]], other: ['text', (pair) => pair[1]] })},
    lateral (select id from actor where did = one offset 0) a,
    lateral (select id from actor where did = other offset 0) b
    where ${EITHER_BLOCKS}
  `.execute(db)
  return rows.map(({ one, other }) => [one, other])
}
