// Adding and removing viewers. Workers notice a change with their next batch.

import { type Database, internDids } from '@skyweir/db'
import { PRIORITY } from '@skyweir/fetch-request'
import type { Directory } from '@skyweir/identity'
import { isDid } from '@skyweir/protocol'
import { OperatorError } from '@skyweir/runtime'
import { sql } from 'kysely'
import { backfillIfWidened, readFilter } from './filter.ts'
import { addGroup, removeGroup, viewerGroup } from './tracking.ts'

/** The number is limited because every batch reads all the viewers. */
export const MAX_VIEWERS = 100

/**
 * Runs `change` in a transaction that excludes other changes to the viewers. If `db` is a transaction, it is
 * used as it is.
 */
export function changeViewers<T>(db: Database, change: (tx: Database) => Promise<T>): Promise<T> {
  if (db.isTransaction) return change(db)
  return db.transaction().execute(async (tx) => {
    await sql`lock table viewer_seed in exclusive mode`.execute(tx)
    return change(tx)
  })
}

/** Resolves a handle or a DID to a DID. Throws, with the reason, unless the account exists. */
export async function resolveViewer(directory: Directory, name: string): Promise<string> {
  return isDid(name) ? (await directory.resolve(name)).did : directory.resolveHandle(name)
}

/** Adds all the viewers, or none if that would exceed the limit. A hydrator then sets them up. */
export function addViewers(db: Database, dids: string[]): Promise<void> {
  return changeViewers(db, async (tx) => {
    const before = await readFilter(tx)
    const added = [...new Set(dids).difference(new Set(before.viewers))]
    if (before.viewers.length + added.length > MAX_VIEWERS)
      throw new OperatorError(`The limit is ${MAX_VIEWERS} viewers.`)
    const id = await internDids(tx, added)
    await sql`insert into viewer (actor) select unnest(${added.map(id)}::bigint[])`.execute(tx)
    for (const did of added) await addGroup(tx, viewerGroup(did))
    await backfillIfWidened(tx, before)
  })
}

/**
 * Removes viewers by DID or handle, with no network request, and stops retrying unresolved names from
 * `VIEWERS`. Stored records stay. If any name is unknown, nobody is removed and the unknown names are
 * returned.
 */
export function removeViewers(db: Database, names: string[]): Promise<string[]> {
  return changeViewers(db, async (tx) => {
    // A handle is matched first as a verified handle, then as a claimed one, then as a name that `VIEWERS`
    // once gave.
    const { rows } = await sql<{ name: string; actor: number | null; isUnresolved: boolean }>`
      select name, exists (select from viewer_seed s where s.name = given.name and due_at is not null) as "isUnresolved", (
        select v.actor from viewer v join actor a on a.id = v.actor left join identity i on i.actor = v.actor
        where name in (did, handle, claimed_handle) or v.actor = (select actor from viewer_seed s where s.name = given.name)
        order by (handle = name) is true desc, (claimed_handle = name) is true desc limit 1
      ) from unnest(${names}::text[]) given (name)
    `.execute(tx)
    const unknown = rows.filter(({ actor, isUnresolved }) => actor === null && !isUnresolved)
    if (unknown.length > 0) return unknown.map(({ name }) => name)
    await sql`update viewer_seed set due_at = null where name = any(${names})`.execute(tx)
    for (const { actor } of rows) if (actor !== null) await dropViewer(tx, actor)
    return []
  })
}

/** Removes a viewer, and cancels the waiting backfills that only this viewer needed. */
export async function dropViewer(tx: Database, actor: number): Promise<void> {
  const { rows } = await sql<{ did: string }>`
    delete from viewer where actor = ${actor} returning (select did from actor where id = viewer.actor)
  `.execute(tx)
  if (!rows[0]) return
  const group = viewerGroup(rows[0].did)
  await sql`select from tracked_group where uri = ${group} for update`.execute(tx)
  await sql`
    delete from fetch_request where id in (
      select id from fetch_request w join tracked t using (actor)
      where reason like 'at://%' and reason = ${group}
        and kind = 'repo' and state = 'waiting' and priority > ${PRIORITY.asked}
        and not exists (select from tracked other where other.actor = t.actor and other.reason <> t.reason)
      for update of w skip locked
    )
  `.execute(tx)
  await removeGroup(tx, group)
}
