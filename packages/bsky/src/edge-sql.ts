// Pieces of SQL about edges. Their arguments are SQL too, and never a caller's values.
import { COLLECTION } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'
import { type Kind, NSID } from './records.ts'

/** A collection's id as a literal, which a plan made for all values needs in order to use a partial index. */
export const idOf = (kind: Kind) => sql.raw(String(COLLECTION[kind]))

export const actorId = (did: string): RawBuilder<number> => sql`(select id from actor where did = ${did})`

export const didOf = (id: string) => `(select did from actor where id = ${id})`

export const isNotInactive = (id: string) => `(select active is not false from actor where id = ${id})`

/** The author's edges to a subject. The second test is one that no index matches, so that the first is used. */
function edges(author: string, kind: Kind, subject: string, key: string): string {
  const collection = COLLECTION[kind]
  return `from edge pair
    where pair_key(pair.actor, pair.collection, pair.subject_actor, pair.subject_key) = pair_key(${author}, ${collection}, ${subject}, ${key})
      and (pair.subject_actor, pair.collection, pair.subject_key) is not distinct from (${subject}, ${collection}, ${key})`
}

/** The rkey of the edge that stands for them all, or null. */
export function edgeKey(author: string, kind: Kind, subject: string, key = "''"): string {
  return `(select min(pair.rkey) ${edges(author, kind, subject, key)})`
}

/** A subquery that gives a value, since the planner may turn `exists` into a join that starts at the wrong end. */
export function hasEdge(author: string, kind: Kind, subject: string, key = "''"): string {
  return `((select true ${edges(author, kind, subject, key)} limit 1) is not null)`
}

/** The URI of the list through which one account blocks another, or null. */
export function blockingList(blocker: string, subject: string, anyList = false): string {
  return `case when exists (select from edge own where own.actor = ${blocker} and own.collection = ${COLLECTION.listBlock})
    then blocking_list(${blocker}, ${subject}, ${anyList}) end`
}

/** For a row `e` of a list whose items are never hydrated as records, and so are not taken down then. */
export function isNotTakenDown(kind: Kind): RawBuilder<boolean> {
  const uri = `'at://' || did || '/${NSID[kind]}/' || e.rkey`
  return sql.raw(
    `(select case when labelled then not exists (select from takedowns where uri = ${uri}) else true end from actor where id = e.actor)`,
  )
}
