// What an operator can do with dead letters: list, delete and retry them.
import type { Database } from '@skyweir/db'
import type { Entry } from '@skyweir/source'
import { sql } from 'kysely'
import { ENTRY_COLUMNS, fitting, PAGE } from './pages.ts'

export interface DeadLetterFilter {
  ids?: number[]
  reason?: string
}

function deadLetters(db: Database, { ids, reason }: DeadLetterFilter) {
  let query = db.selectFrom('unapplied_event').where('retry_at', 'is', null)
  if (ids) query = query.where('id', 'in', ids)
  if (reason) query = query.where('reason', '=', reason)
  return query
}

/** Newest first. */
export function listDeadLetters(db: Database, filter: DeadLetterFilter, limit: number) {
  return deadLetters(db, filter)
    .select(['id', 'reason', 'detail', 'did', 'attempts', 'created_at as createdAt'])
    .select(sql<number>`length(payload)`.as('bytes'))
    .orderBy('id', 'desc')
    .limit(limit)
    .execute()
}

export async function deleteDeadLetters(db: Database, filter: DeadLetterFilter): Promise<number> {
  const { numDeletedRows } = await db
    .deleteFrom('unapplied_event')
    .where('id', 'in', deadLetters(db, filter).select('id'))
    .executeTakeFirstOrThrow()
  return Number(numDeletedRows)
}

/** Parks dead letters, so that the workers try them again. Returns how many. Notes are left, having no entry to try. */
export async function parkDeadLetters(db: Database, filter: DeadLetterFilter): Promise<number> {
  const { numUpdatedRows } = await db
    .updateTable('unapplied_event')
    .set({ retry_at: sql`now()`, parked_at: sql`now()` })
    .where('id', 'in', deadLetters(db, filter).select('id').where('format', '<>', 'note'))
    .executeTakeFirstOrThrow()
  return Number(numUpdatedRows)
}

/** Oldest first, a batch at a time. */
export async function* readDeadLetters(db: Database, filter: DeadLetterFilter): AsyncGenerator<Entry[]> {
  for (let after = 0; ; ) {
    const page = deadLetters(db, filter)
      .select(['id', sql`length(payload)`.as('size')])
      .where('id', '>', after)
      .orderBy('id')
      .limit(PAGE)
    const { rows } = await sql<Entry & { row: number }>`
      select unapplied_event.id as row, ${ENTRY_COLUMNS} from unapplied_event where id = any(${fitting(page)}) order by 1
    `.execute(db)
    const last = rows.at(-1)
    if (!last) return
    yield rows
    after = last.row
  }
}
