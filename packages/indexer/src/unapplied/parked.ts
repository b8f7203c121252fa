import type { Database } from '@skyweir/db'
import type { Entry } from '@skyweir/source'
import { sql } from 'kysely'
import { ENTRY_COLUMNS, fitting, PAGE } from './pages.ts'

/** How long a worker has to retry the parked entries that it took, before another may take them. */
const RETRY_LEASE = sql`interval '30 seconds'`

/** Takes a page of the parked entries that are due for a retry. */
export async function claimParked(db: Database): Promise<Entry[]> {
  const due = sql`
    select id, length(payload) as size from unapplied_event where retry_at <= now()
    order by retry_at limit ${PAGE} for update skip locked`
  const { rows } = await sql<Entry>`
    update unapplied_event set retry_at = now() + ${RETRY_LEASE} where id = any(${fitting(due)})
    returning ${ENTRY_COLUMNS}
  `.execute(db)
  return rows
}
