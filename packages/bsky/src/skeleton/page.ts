import { type RawBuilder, sql } from 'kysely'

/** Where an item stands in a list that runs from newest to oldest. The three together are unique. */
export interface SortKey {
  sortAt: number
  tie: number
  rkey: string
}

export interface PageRequest {
  limit: number
  /** The last item of the page before. */
  after: SortKey | undefined
}

export interface Page<Item> {
  items: Item[]
  cursor: string | undefined
}

const CURSOR = /^(-?\d{1,15})_(\d{1,15})_([\w~.:-]{1,512})$/

export function parseCursor(cursor: string): SortKey | undefined {
  const [, sortAt, tie, rkey] = CURSOR.exec(cursor) ?? []
  return rkey === undefined ? undefined : { sortAt: Number(sortAt), tie: Number(tie), rkey }
}

/** Narrows a query that selects `"sortAt"`, `tie` and `rkey` to one page, and one row more. */
export function paged(rows: RawBuilder<unknown>, { limit, after }: PageRequest): RawBuilder<unknown> {
  // The first comparison is the one that an index can use.
  const older = after
    ? sql`"sortAt" <= ${after.sortAt} and ("sortAt", tie::bigint, rkey) < (${after.sortAt}, ${after.tie}, ${after.rkey})`
    : sql`true`
  return sql`(select * from (${rows}) listed where ${older} order by "sortAt" desc, tie desc, rkey desc limit ${limit + 1})`
}

/** There is a cursor only if there is more. */
export function toPage<Item extends SortKey>(rows: Item[], { limit }: PageRequest): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined
  return { items: rows.slice(0, limit), cursor: last && `${last.sortAt}_${last.tie}_${last.rkey}` }
}
