import { type Database, internDids } from '@skyweir/db'
import type { Subject } from '@skyweir/store'
import { sql } from 'kysely'
import { actorId, didOf } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import { type PageRequest, readPage } from '../skeleton/page.ts'

/** Mutes an account or a list. Muting again only changes whether the mute is limited to reposts or quotes. */
export async function mute(
  db: Database,
  viewer: Viewer,
  { did, key }: Subject,
  { reposts = false, quotes = false } = {},
) {
  const subject = (await internDids(db, [did]))(did)
  await sql`
    insert into mute (actor, subject_actor, subject_key, created_at, only_reposts, only_quotes)
    values (${viewer.id}, ${subject}, ${key}, ${Date.now()}, ${reposts}, ${quotes})
    on conflict (actor, subject_key, subject_actor) do update set only_reposts = ${reposts}, only_quotes = ${quotes}
  `.execute(db)
}

export async function unmute(db: Database, viewer: Viewer, { did, key }: Subject): Promise<void> {
  await sql`delete from mute where (actor, subject_key, subject_actor) = (${viewer.id}, ${key}, ${actorId(did)})`.execute(
    db,
  )
}

/** The accounts that are muted entirely, and not just for reposts or quotes. */
export function mutedActors(db: Database, viewer: Viewer, page: PageRequest) {
  const rows = sql`
    select created_at as "sortAt", subject_actor as tie, '' as rkey, ${sql.raw(didOf('mute.subject_actor'))} as did
    from mute where actor = ${viewer.id} and subject_key = '' and not (only_reposts or only_quotes)`
  return readPage<{ did: string }>(db, rows, page)
}

export async function muteThread(db: Database, viewer: Viewer, { did, key }: Subject): Promise<void> {
  const root = (await internDids(db, [did]))(did)
  await sql`
    insert into thread_mute (actor, root_actor, root_key, since) values (${viewer.id}, ${root}, ${key}, ${Date.now()})
    on conflict do nothing
  `.execute(db)
}

export async function unmuteThread(db: Database, viewer: Viewer, { did, key }: Subject): Promise<void> {
  await sql`
    update thread_mute set until = ${Date.now()}
    where (actor, root_actor, root_key) = (${viewer.id}, ${actorId(did)}, ${key}) and until is null
  `.execute(db)
}
