import { type Database, internDids } from '@skyweir/db'
import { sql } from 'kysely'
import { actorId, didOf } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import { type PageRequest, readPage } from '../skeleton/page.ts'

/**
 * Sets an activity subscription. With neither `post` nor `reply` it is removed. Turning either on covers only
 * what is posted from then on.
 */
export async function subscribe(
  db: Database,
  viewer: Viewer,
  did: string,
  { post, reply }: { post: boolean; reply: boolean },
) {
  if (!post && !reply) {
    await sql`delete from activity_subscription where (actor, subject_actor) = (${viewer.id}, ${actorId(did)})`.execute(
      db,
    )
    return
  }
  const subject = (await internDids(db, [did]))(did)
  await sql`
    insert into activity_subscription as own (actor, subject_actor, created_at, post, reply)
    values (${viewer.id}, ${subject}, ${Date.now()}, ${post}, ${reply})
    on conflict (actor, subject_actor) do update set post = ${post}, reply = ${reply},
      post_since = case when own.post then own.post_since else excluded.created_at end,
      reply_since = case when own.reply then own.reply_since else excluded.created_at end
  `.execute(db)
}

export function subscriptionsOf(db: Database, viewer: Viewer, page: PageRequest) {
  const rows = sql`
    select created_at as "sortAt", subject_actor as tie, '' as rkey, ${sql.raw(didOf('own.subject_actor'))} as did
    from activity_subscription own where actor = ${viewer.id}`
  return readPage<{ did: string }>(db, rows, page)
}
