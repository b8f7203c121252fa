import { type Database, internDids } from '@skyweir/db'
import { type Subject, Tally } from '@skyweir/store'
import { type RawBuilder, sql } from 'kysely'
import { actorId, didOf } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import { type PageRequest, readPage } from '../skeleton/page.ts'

export interface Bookmark {
  uri: string
  cid: string
  sortAt: number
}

export async function addBookmark(
  db: Database,
  viewer: Viewer,
  { did, key }: Subject,
  cid: string,
): Promise<void> {
  const subject = (await internDids(db, [did]))(did)
  await counted(
    db,
    1,
    sql`
    insert into bookmark (actor, subject_actor, subject_key, cid, created_at)
    values (${viewer.id}, ${subject}, ${key}, ${cid}, ${Date.now()}) on conflict do nothing`,
  )
}

export function removeBookmark(db: Database, viewer: Viewer, { did, key }: Subject): Promise<void> {
  return counted(
    db,
    -1,
    sql`delete from bookmark where (actor, subject_actor, subject_key) = (${viewer.id}, ${actorId(did)}, ${key})`,
  )
}

/** Runs an insert or a delete of a bookmark, and moves the post's count by `delta` if a row changed. */
function counted(db: Database, delta: number, statement: RawBuilder<unknown>): Promise<void> {
  return db.transaction().execute(async (tx) => {
    const changed = await sql<{
      id: number
      key: string
    }>`${statement} returning subject_actor as id, subject_key as key`.execute(tx)
    const tally = new Tally()
    for (const { id, key } of changed.rows) tally.add('bookmarks', id, key, delta)
    for (const update of tally.statements()) await update.execute(tx)
  })
}

export function bookmarksOf(db: Database, viewer: Viewer, page: PageRequest) {
  const rows = sql`
    select created_at as "sortAt", subject_actor as tie, subject_key as rkey, cid,
      subject_uri(${sql.raw(didOf('bookmark.subject_actor'))}, subject_key) as uri
    from bookmark where actor = ${viewer.id}`
  return readPage<Bookmark>(db, rows, page)
}
