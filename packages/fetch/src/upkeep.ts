import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** Forgets what has been remembered long enough, and sheds the records that have waited a day. Counts those. */
export async function pruneRequests(db: Database): Promise<number> {
  // A check of an account's status is kept an hour longer, for its streak.
  await sql`
    delete from fetch_request where state <> 'waiting' and kind <> 'repo' and due_at < now()
      and (kind <> 'status' or due_at < now() - interval '1 hour')
  `.execute(db)
  const { numAffectedRows } = await sql`
    delete from fetch_request where state = 'waiting' and kind = 'record' and requested_at < now() - interval '1 day'
  `.execute(db)
  return Number(numAffectedRows)
}
