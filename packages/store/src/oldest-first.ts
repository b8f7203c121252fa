import { type RawBuilder, sql } from 'kysely'

/** A record's place in its collection, by the time of indexing. */
export type TimeKey = [indexedAt: number, actor: number, rkey: string]

export const EARLIEST: TimeKey = [Number.MIN_SAFE_INTEGER, 0, '']

export interface Stretch {
  collection: number
  /** While the collection is being promoted, the id of its records that have not moved yet. */
  formerId?: number
  after: TimeKey
  /** Inclusive. */
  until: number
  limit: number
  tombstones: boolean
  where?: RawBuilder<unknown>
}

/**
 * SQL for the `actor`, `collection`, `rkey` and `indexed_at` of a collection's next records, from `record` and `edge`.
 */
export function oldestFirst(stretch: Stretch) {
  const { collection, formerId, after, until, limit, tombstones, where = sql`true` } = stretch
  // `edge_by_time` indexes seconds and not milliseconds, so for that table `unit` divides by 1000.
  const next = (table: string, isRecord: string, unit: string, id = collection) => sql`(
    select actor, collection, rkey, indexed_at from ${sql.table(table)}
    where collection = ${id}::integer and ${sql.raw(isRecord)} and ${where}
      and indexed_at ${sql.raw(unit)} between ${after[0]}::bigint ${sql.raw(unit)} and ${until}::bigint ${sql.raw(unit)}
      and indexed_at <= ${until} and (indexed_at, actor, rkey) > (${sql.join(after)})
    order by indexed_at ${sql.raw(unit)}, indexed_at, actor, rkey limit ${limit})`
  const sources = [next('record', 'cid is not null', ''), next('edge', 'rev is not null', '/ 1000')]
  if (formerId) sources.push(next('record', 'cid is not null', '', formerId))
  if (tombstones) sources.push(next('record', 'cid is null', ''))
  return sql`select * from (${sql.join(sources, sql` union all `)}) any_table order by indexed_at, actor, rkey limit ${limit}`
}
