// Takedowns by the operator or a default labeler. Reads check `actor.labelled` first, which is rarely set.

import { type Database, internDids, unnest } from '@skyweir/db'
import { sql } from 'kysely'

/** An account, or with a path one of its records. A blob's path is `blob/CID`. */
export interface Target {
  did: string
  path?: string | undefined
}

/**
 * Sets `actor.labelled`. Call it before storing a label or takedown, or reads will miss that. Returns an id
 * lookup.
 */
export async function markLabelled(db: Database, dids: string[]) {
  const idOf = await internDids(db, dids)
  // Lock the rows in id order, as the write path does, to avoid deadlocks.
  await sql`
    update actor set labelled = true
    where id = any(array(select id from actor where id = any(${dids.map(idOf)}) and not labelled order by id for no key update))
  `.execute(db)
  return idOf
}

const uriOf = ({ did, path }: Target) => (path === undefined ? did : `at://${did}/${path}`)

export async function takeDown(db: Database, target: Target, reason: string | undefined): Promise<void> {
  await markLabelled(db, [target.did])
  await sql`
    insert into takedown (uri, reason) values (${uriOf(target)}, ${reason ?? null})
    on conflict (uri) do update set reason = coalesce(excluded.reason, takedown.reason)
  `.execute(db)
}

/** False if the operator had not taken it down. */
export async function undoTakedown(db: Database, target: Target): Promise<boolean> {
  return (
    (await sql`delete from takedown where uri = ${uriOf(target)} returning uri`.execute(db)).rows.length > 0
  )
}

/** The operator's takedowns, without those of labelers, in order of subject. */
export async function listTakedowns(db: Database, after: string, limit: number) {
  const { rows } = await sql<{ subject: string; reason: string | null; createdAt: Date }>`
    select uri as subject, reason, created_at as "createdAt" from takedown where uri > ${after} order by uri limit ${limit}
  `.execute(db)
  return rows
}

/**
 * Returns the things that must not be served: those that are taken down, and labelled records that their
 * authors have deleted, which the change log still holds.
 */
export async function whichAreWithheld<T>(
  db: Database,
  things: readonly T[],
  targetOf: (thing: T) => Target | undefined,
): Promise<Set<T | undefined>> {
  const targets = things.map(targetOf)
  const dids = [...new Set(targets.flatMap((target) => target?.did ?? []))]
  if (dids.length === 0) return new Set()
  const found = await sql<{
    did: string
  }>`select did from actor where did = any(${dids}) and labelled`.execute(db)
  const labelled = new Set<unknown>(found.rows.map(({ did }) => did))
  const doubtful = [...targets.entries()].filter(([, target]) => labelled.has(target?.did))
  if (doubtful.length === 0) return new Set()
  const { rows } = await sql<{ place: number }>`
    select place from ${unnest(doubtful, {
      place: ['int4', ([place]) => place],
      did: ['text', ([, target]) => target?.did],
      path: ['text', ([, target]) => target?.path],
    })}, lateral (select id from actor where did = given.did offset 0) a
    where is_taken_down(did, path) or case
      when coalesce(
        (select true from label where uri = 'at://' || did || '/' || path limit 1),
        (select true from capture c where (c.actor, c.path) = (a.id, given.path) limit 1))
      then not is_stored(a.id, path) end
  `.execute(db)
  return new Set(rows.map(({ place }) => things[place]))
}

/**
 * Whether a blob must not be served: it is taken down, or a record that uses it is. A captured record's blob
 * is also withheld for `cachedMs` after that record is deleted, until the image cache has let it go.
 */
export async function isBlobWithheld(db: Database, account: { id: number }, cid: string, cachedMs: number) {
  const recordAt = (path: string) =>
    sql.raw(`(r.actor, r.collection, r.rkey) =
      (a.id, (select id from collection where nsid = split_part(${path}, '/', 1)), split_part(${path}, '/', 2))`)
  const { rows } = await sql<{ isWithheld: boolean }>`
    select is_taken_down(did, ${`blob/${cid}`}) or exists (
      select from takedowns t, lateral (select value from record r where ${recordAt('substr(t.uri, length(did) + 7)')} offset 0) r
      where t.uri > 'at://' || did || '/' and t.uri < 'at://' || did || '0' and strpos(r.value::text, ${cid}) > 0
    ) or exists (
      select from captured_record c, lateral (select cid, indexed_at from record r where ${recordAt('c.path')} offset 0) r
      where c.actor = a.id and ${cid} = any(c.blobs) and r.cid is null and r.indexed_at > ${Date.now() - cachedMs}
    ) as "isWithheld"
    from actor a where id = ${account.id}
  `.execute(db)
  return rows[0]?.isWithheld ?? false
}
