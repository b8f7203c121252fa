// SQL fragments about edges. String arguments are pasted in as SQL, so never pass a user's value. The
// exception is `actorId`, which binds its DID as a parameter.
import { COLLECTION } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'
import { type Kind, NSID } from './records.ts'

/** A collection's id as a SQL literal. With a parameter, a generic plan could not use a partial index. */
export const idOf = (kind: Kind) => sql.raw(String(COLLECTION[kind]))

export const actorId = (did: string): RawBuilder<number> => sql`(select id from actor where did = ${did})`

export const didOf = (id: string) => `(select did from actor where id = ${id})`

export const isNotInactive = (id: string) => `(select active is not false from actor where id = ${id})`

/**
 * The author's edges to a subject. `pair_key` finds them by index, and the second test rules out collisions.
 * That test uses `is not distinct from`, which no index supports, so the planner cannot pick a worse index.
 */
function edges(author: string, kind: Kind, subject: string, key: string): string {
  const collection = COLLECTION[kind]
  return `from edge pair
    where pair_key(pair.actor, pair.collection, pair.subject_actor, pair.subject_key) = pair_key(${author}, ${collection}, ${subject}, ${key})
      and (pair.subject_actor, pair.collection, pair.subject_key) is not distinct from (${subject}, ${collection}, ${key})`
}

/**
 * The rkey of the author's edge to a subject, or null. Of duplicates, such as two likes, the lowest rkey
 * wins.
 */
export function edgeKey(author: string, kind: Kind, subject: string, key = "''"): string {
  return `(select min(pair.rkey) ${edges(author, kind, subject, key)})`
}

/**
 * Whether the edge exists. A scalar subquery, since the planner may turn `exists` into a join from the large
 * side.
 */
export function hasEdge(author: string, kind: Kind, subject: string, key = "''"): string {
  return `((select true ${edges(author, kind, subject, key)} limit 1) is not null)`
}

/** The URI of the list through which one account blocks another, or null. */
export function blockingList(blocker: string, subject: string, anyList = false): string {
  return `case when exists (select from edge own where own.actor = ${blocker} and own.collection = ${COLLECTION.listBlock})
    then blocking_list(${blocker}, ${subject}, ${anyList}) end`
}

/**
 * Tests that the edge row `e` is not taken down. Listings of likes, follows and list items need this in SQL,
 * because those records are never hydrated, and hydration is where other takedowns apply.
 */
export function isNotTakenDown(kind: Kind): RawBuilder<boolean> {
  const uri = `'at://' || did || '/${NSID[kind]}/' || e.rkey`
  return sql.raw(
    `(select case when labelled then not exists (select from takedowns where uri = ${uri}) else true end from actor where id = e.actor)`,
  )
}
