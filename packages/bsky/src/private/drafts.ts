import { randomInt } from 'node:crypto'
import type { AppBskyDraftDefs } from '@atproto/api'
import type { Database } from '@skyweir/db'
import { tidAt } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { Viewer } from '../reading.ts'
import { type PageRequest, readPage } from '../skeleton/page.ts'

export const MAX_DRAFTS = 500

/** Returns the draft's id, or undefined if the viewer already has `MAX_DRAFTS`. */
export function createDraft(
  db: Database,
  viewer: Viewer,
  draft: AppBskyDraftDefs.Draft,
): Promise<string | undefined> {
  const now = Date.now()
  return db.transaction().execute(async (tx) => {
    // Lock the viewer's preference row, so that two concurrent requests cannot together exceed the limit.
    await sql`insert into preference (actor) values (${viewer.id}) on conflict (actor) do update set actor = ${viewer.id}`.execute(
      tx,
    )
    const { rows } = await sql<{ id: string }>`
      insert into draft (actor, id, value, created_at, updated_at)
      select ${viewer.id}, ${tidAt(now, randomInt(1_024_000))}, ${JSON.stringify(draft)}, ${now}, ${now}
      where (select count(*) from draft where actor = ${viewer.id}) < ${MAX_DRAFTS} returning id
    `.execute(tx)
    return rows[0]?.id
  })
}

/** An unknown draft id is ignored, as the lexicon asks. */
export async function updateDraft(
  db: Database,
  viewer: Viewer,
  { id, draft }: AppBskyDraftDefs.DraftWithId,
): Promise<void> {
  await sql`
    update draft set value = ${JSON.stringify(draft)}, updated_at = ${Date.now()} where (actor, id) = (${viewer.id}, ${id})
  `.execute(db)
}

export async function deleteDraft(db: Database, viewer: Viewer, id: string): Promise<void> {
  await sql`delete from draft where (actor, id) = (${viewer.id}, ${id})`.execute(db)
}

export function draftsOf(db: Database, viewer: Viewer, page: PageRequest) {
  const rows = sql`
    select updated_at as "sortAt", 0 as tie, id as rkey, value as draft, created_at as "createdAt"
    from draft where actor = ${viewer.id}`
  return readPage<{ draft: AppBskyDraftDefs.Draft; createdAt: number }>(db, rows, page)
}
