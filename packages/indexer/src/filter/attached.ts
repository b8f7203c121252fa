// Records that belong with something else, and are wanted whenever that is in the index: an account's profile, a
// post's gates, and a list's items. Their deletes are let in whether or not the record is stored yet, so that a
// tombstone stops a create that is still on its way, from another worker or from a fetch.
import { NSID, uriOf } from '@skyweir/bsky'
import { COLLECTION, type Database, unnest } from '@skyweir/db'
import { actorsNamed } from '@skyweir/fetch-request'
import { isMap } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { ClaimedOp } from './claimed-op.ts'

const PROFILE = `${NSID.profile}/self`
const GATES = [`${NSID.threadgate}/`, `${NSID.postgate}/`]

const isGate = (path: string) => GATES.some((start) => path.startsWith(start))

/**
 * Whether the path is a profile's or a gate's, which an earlier event of the same author can make wanted. List items
 * are not among these, since a list only becomes wanted through a fetch.
 */
export function isAttachment(path: string): boolean {
  return path === PROFILE || isGate(path)
}

/**
 * The `ops` that belong with something in the index. `arriving` are the ops that are let in for other reasons: they
 * count as stored for the other ops of their commit.
 */
export async function findAttached(
  db: Database,
  ops: ClaimedOp[],
  arriving: ClaimedOp[],
): Promise<ClaimedOp[]> {
  const byEntry = Map.groupBy(arriving, ({ decoded }) => decoded)
  const gates = ops.filter(({ path }) => isGate(path))
  const [gatesOfPosts, items] = await Promise.all([
    findGatesOfPosts(db, gates),
    findItemsOfLists(
      db,
      ops.filter(({ collection }) => collection === NSID.listItem),
    ),
  ])
  return [
    ...ops.filter(({ path, isKnown, decoded }) => path === PROFILE && (isKnown || byEntry.has(decoded))),
    ...gates.filter(({ decoded, rkey }) =>
      byEntry.get(decoded)?.some(({ path }) => path === `${NSID.post}/${rkey}`),
    ),
    ...gatesOfPosts,
    ...items,
  ]
}

/** The gates whose post is stored or being fetched. That fetch may already have found that the post has no gate. */
async function findGatesOfPosts(db: Database, gates: ClaimedOp[]): Promise<ClaimedOp[]> {
  if (gates.length === 0) return []
  const { rows } = await sql<{ index: number }>`
    select index from ${unnest(gates, { did: ['text', ({ did }) => did], rkey: ['text', ({ rkey }) => rkey] })}, lateral (
      select from actor a where a.did = given.did and coalesce(
        (select true from record r where (r.actor, r.collection, r.rkey) = (a.id, ${sql.lit(COLLECTION.post)}, given.rkey)),
        (select state = 'waiting' from fetch_request w where (w.actor, w.kind, w.path) = (a.id, 'record', ${`${NSID.post}/`} || given.rkey))
      ) limit 1
    ) post
  `.execute(db)
  return rows.flatMap(({ index }) => gates[index - 1] ?? [])
}

/**
 * The items whose list is stored or has a fetch request. So an item is either let in here, or was made before the
 * list's fetch began, which then finds it.
 */
async function findItemsOfLists(db: Database, items: ClaimedOp[]): Promise<ClaimedOp[]> {
  if (items.length === 0) return []
  const { rows } = await sql<{ did: string; rkey: string }>`
    select (select did from actor where id = owner.id), rkey
    from (${actorsNamed([...new Set(items.map(({ did }) => did))])}) owner, lateral (
      select rkey from record where actor = owner.id and collection = ${sql.lit(COLLECTION.list)} and cid is not null
      union select split_part(path, '/', 2) from fetch_request where actor = owner.id and kind = 'list'
    ) list
  `.execute(db)
  const owners = new Set(rows.map(({ did }) => did))
  const lists = new Set<unknown>(rows.map(({ did, rkey }) => uriOf(did, 'list', rkey)))
  return items.filter(({ did, action, decoded, index }) => {
    if (!owners.has(did)) return false
    // An edit or a delete does not say which list the item was in.
    if (action !== 'create') return true
    const item = decoded.peek?.(index)
    return isMap(item) && lists.has(item.list)
  })
}
