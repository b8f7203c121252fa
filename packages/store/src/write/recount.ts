// When an account becomes inactive or active again, takes it out of other accounts' counters or puts it back, a page at
// a time.

import { COLLECTION, type Database, executeAll } from '@skyweir/db'
import { sql } from 'kysely'
import { Counting, type PostRefs, unitsOfEdge, unitsOfPost } from './counting.ts'
import type { Declared } from './declared.ts'
import { lockRepos } from './repo.ts'
import type { Pair } from './row.ts'
import { Tally } from './tally.ts'

/**
 * Rows for each of the cursor's three parts. A page locks up to this many other accounts, which ingest may be waiting
 * for.
 */
const PAGE = 300

/** How far each part of a recount has come. A part that has ended is null. */
interface Cursor {
  /** Others' follows of the account, and list items that name it. */
  incoming: [collection: number, key: string, sortAt: number, actor: number, rkey: string] | null
  edges: [collection: number, rkey: string] | null
  posts: [rkey: string] | null
}

const START: Cursor = { incoming: [0, '', 0, 0, ''], edges: [0, ''], posts: [''] }

type Placed<Item, Part extends keyof Cursor> = Item & { place: NonNullable<Cursor[Part]> }

/** Whether any account is waiting for a recount. */
export async function hasRecounts(db: Database): Promise<boolean> {
  return (await sql`select from recount limit 1`.execute(db)).rows.length > 0
}

/**
 * Does one page of the newest recount that no other worker holds, and returns false if there is none. With `only`, it
 * takes only a recount of one of those accounts that has not been started.
 *
 * A row that is written meanwhile may land behind the cursor, but its writer has then counted it by the new status.
 */
export async function recountPage(tx: Database, declared: Declared, only?: number[]): Promise<boolean> {
  const { rows } = await sql<{ id: number; actor: number; cursor: Cursor | null }>`
    select * from recount where ${only ? sql`actor = any(${only}) and cursor is null` : sql`true`}
    order by id desc limit 1 for update skip locked
  `.execute(tx)
  const [job] = rows
  if (!job) return false
  const { id, actor } = job
  const cursor = job.cursor ?? START

  const incoming = await readIncoming(tx, actor, cursor.incoming)
  await lockRepos(tx, [...new Set([actor, ...incoming.map((edge) => edge.actor)])])
  const edges = await readEdges(tx, actor, cursor.edges)
  const posts = await readPosts(tx, actor, cursor.posts)
  const tally = new Tally()
  await new Counting(tx, tally).review([
    ...incoming.flatMap((edge) => unitsOfEdge(declared, edge)).filter(({ isAuthors }) => isAuthors),
    ...edges.flatMap((edge) => unitsOfEdge(declared, edge)).filter(({ isAuthors }) => !isAuthors),
    ...posts.flatMap((post) => unitsOfPost(declared, post)),
  ])

  const next = { incoming: endOf(incoming), edges: endOf(edges), posts: endOf(posts) }
  await executeAll(tx, [
    // This recount covers any earlier ones of the same account.
    sql`delete from recount where id = any(array(select id from recount where actor = ${actor} and id < ${id} for update skip locked))`,
    Object.values(next).some(Boolean)
      ? sql`update recount set cursor = ${JSON.stringify(next)} where id = ${id}`
      : sql`delete from recount where id = ${id}`,
    ...tally.statements(),
  ])
  return true
}

function endOf<Place>(page: { place: Place }[]): Place | null {
  return page[PAGE - 1]?.place ?? null
}

async function readIncoming(tx: Database, subject: number, after: Cursor['incoming']) {
  if (!after) return []
  const [collection, key, sortAt, actor, rkey] = after
  const time = sql`least(created_at, indexed_at)`
  // The first comparison is the one that the index can use.
  const pageOf = (id: number) => sql`(
    select actor, collection, subject_actor, subject_key, ${time} as at, rkey from edge
    where subject_actor = ${subject} and collection = ${sql.lit(id)} and ${id >= collection}
      ${id === collection ? sql`and (subject_key, ${time}) >= (${key}, ${sortAt}) and (subject_key, ${time}, actor, rkey) > (${key}, ${sortAt}, ${actor}, ${rkey})` : sql``}
    order by subject_key, ${time}, actor, rkey limit ${PAGE})`
  const { rows } = await sql<Placed<Pair, 'incoming'>>`
    select *, json_build_array(collection, subject_key, at, actor, rkey) as place
    from (${pageOf(COLLECTION.follow)} union all ${pageOf(COLLECTION.listItem)}) incoming
    order by collection, subject_key, at, actor, rkey limit ${PAGE}
  `.execute(tx)
  return rows
}

async function readEdges(tx: Database, actor: number, after: Cursor['edges']) {
  if (!after) return []
  const { rows } = await sql<Placed<Pair, 'edges'>>`
    select actor, collection, subject_actor, subject_key, json_build_array(collection, rkey) as place from edge
    where actor = ${actor} and (collection, rkey) > (${sql.join(after)}) order by collection, rkey limit ${PAGE}
  `.execute(tx)
  return rows
}

async function readPosts(tx: Database, actor: number, after: Cursor['posts']) {
  if (!after) return []
  const { rows } = await sql<Placed<PostRefs, 'posts'>>`
    select actor, rkey, parent_actor, parent_key, quote_actor, quote_key, json_build_array(rkey) as place from post
    where actor = ${actor} and rkey > ${after[0]} order by rkey limit ${PAGE}
  `.execute(tx)
  return rows
}
