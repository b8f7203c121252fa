import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/**
 * Deletes ended fetch requests that have expired, and sheds records that have waited a day. Returns how many
 * were shed.
 */
export async function pruneRequests(db: Database): Promise<number> {
  // A status check is kept an hour longer, so that a repeat continues its `streak`.
  await sql`
    delete from fetch_request where state <> 'waiting' and kind <> 'repo' and due_at < now()
      and (kind <> 'status' or due_at < now() - interval '1 hour')
  `.execute(db)
  const { numAffectedRows } = await sql`
    delete from fetch_request where state = 'waiting' and kind = 'record' and requested_at < now() - interval '1 day'
  `.execute(db)
  return Number(numAffectedRows)
}
