// The block and mute lists that viewers subscribe to.

import { COLLECTION, type Database } from '@skyweir/db'
import { PRIORITY, requestLists } from '@skyweir/fetch-request'
import { parseRecordPath } from '@skyweir/protocol'
import { type RawBuilder, sql } from 'kysely'

/**
 * Selects the lists that a viewer blocks or mutes, given its actor id. Each comes once, as its owner's
 * `actor` and its `path`.
 */
export function listsOf(viewer: RawBuilder<unknown>): RawBuilder<unknown> {
  return sql`
    select subject_actor as actor, subject_key as path from edge
    where edge.actor = ${viewer} and collection = ${sql.lit(COLLECTION.listBlock)}
    union select subject_actor, subject_key from mute where mute.actor = ${viewer} and subject_key <> ''`
}

/**
 * Makes a fetch request for each viewer's lists that were not fetched lately. Polled, since mutes are not in
 * the change log.
 */
export async function requestSubscribedLists(db: Database): Promise<void> {
  const { rows } = await sql<{ did: string; path: string }>`
    select distinct did, path from viewer, lateral (${listsOf(sql`viewer.actor`)}) list, lateral (
      select did from actor where id = list.actor and active is not false and not excluded limit 1
    ) owner
    where (
      select case when state = 'waiting' then priority > ${PRIORITY.live} else due_at <= now() end
      from fetch_request w where (w.actor, w.kind, w.path) = (list.actor, 'list', list.path)
    ) is not false
  `.execute(db)
  const lists = rows.flatMap(({ did, path }) => {
    const list = parseRecordPath(path)
    return list ? { did, ...list, priority: PRIORITY.live, depth: 1 } : []
  })
  await requestLists(db, lists)
}
