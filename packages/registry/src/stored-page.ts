// Reads a collection's stored records for a job in `reindex`, a page at a time.
import type { Database } from '@skyweir/db'
import type { RecordValue } from '@skyweir/protocol'
import type { TimeKey } from '@skyweir/store'
import { sql } from 'kysely'

const PAGE = 1000
const PAGE_BYTES = 20_000_000
/** Newest first, so that records which keep arriving cannot keep a job from ending. */
const ORDER = sql`order by indexed_at desc, actor desc, rkey desc`

export interface CollectionIds {
  id: number
  /** Set while the collection is being promoted. */
  formerId: number | undefined
}

export interface Stored {
  did: string
  actor: number
  rkey: string
  indexedAt: number
  /** Both are null for a tombstone. */
  cid: string | null
  value: RecordValue | null
}

export async function countStored(db: Database, { id, formerId = id }: CollectionIds): Promise<number> {
  const { rows } = await sql<{ count: number }>`
    select count(*) from record where collection in (${id}, ${formerId}) and cid is not null
  `.execute(db)
  return rows[0]?.count ?? 0
}

/**
 * During a promotion the page also has the former id's records and tombstones. A record keeps its place in the order
 * when a write moves it from one id to the other, so none is missed.
 */
export async function readStoredPage(
  tx: Database,
  { id, formerId }: CollectionIds,
  cursor: TimeKey | null,
): Promise<Stored[]> {
  const [time, actor, rkey] = cursor ?? [Number.MAX_SAFE_INTEGER, 0, '']
  const next = (collection: number, condition: string) => sql`(
    select * from record
    where collection = ${collection} and ${sql.raw(condition)}
      and indexed_at <= ${time} and (indexed_at, actor, rkey) < (${time}, ${actor}, ${rkey})
    ${ORDER} limit ${PAGE})`
  const sources = [next(id, 'cid is not null')]
  if (formerId !== undefined) sources.push(next(formerId, 'cid is not null'), next(formerId, 'cid is null'))
  const { rows } = await sql<Stored>`
    select (select did from actor where id = sized.actor), actor, rkey, cid, value, indexed_at as "indexedAt" from (
      select *, sum(coalesce(octet_length(value::text), 0)) over (${ORDER}) as bytes
      from (select * from (${sql.join(sources, sql` union all `)}) any_id ${ORDER} limit ${PAGE}) next
    ) sized where bytes <= ${PAGE_BYTES} ${ORDER}
  `.execute(tx)
  return rows
}
