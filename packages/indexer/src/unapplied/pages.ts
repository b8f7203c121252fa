// Reading rows of `unapplied_event` back as entries, no more at a time than a batch can hold.
import { sql } from 'kysely'

export const PAGE = 500
const PAGE_BYTES = 8_000_000

export const ENTRY_COLUMNS = sql`entry_id as id, format, payload, epoch, attempts`

/** Given a query of `id` and `size`, the first ids whose payloads fit in a batch's memory: always at least one. */
export const fitting = (candidates: unknown) => sql`array(
  select id from (select id, sum(size) over (order by id) - size as before from (${candidates}) candidate) sized
  where before < ${PAGE_BYTES}
)`
