import type { Database } from '@skyweir/db'
import { rankOfCid } from '@skyweir/store'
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
  /** Set only if there is more. */
  next: SortKey | undefined
}

export type Rows = RawBuilder<unknown>

export const START: SortKey = { sortAt: Number.MAX_SAFE_INTEGER, tie: 0, rkey: '' }

const AUTHOR_TIES = 524288

/**
 * The `tie` of a record, from its CID. Two accounts can write the same CID, so part of the author's id is
 * added.
 */
export const TIE = sql.raw(`cid_rank * ${AUTHOR_TIES}::bigint + actor % ${AUTHOR_TIES} as tie`)

/** The lowest `tie` that a record with this CID can have. */
export function lowestTie(cid: string): number {
  return rankOfCid(cid) * AUTHOR_TIES
}

/**
 * Whether the cursor holds a time. A list that is not sorted by time answers such a cursor with an empty
 * page.
 */
export function beginsAtTime({ after }: PageRequest): boolean {
  return after !== undefined && after.sortAt > 0
}

export function newestFirst(a: SortKey, b: SortKey): number {
  return b.sortAt - a.sortAt || b.tie - a.tie || (a.rkey < b.rkey ? 1 : -1)
}

/**
 * Narrows a query that selects `"sortAt"`, `tie` and `rkey` to one page, plus a row that shows if there is
 * more.
 */
export function paged(rows: Rows, { limit, after = START }: PageRequest): Rows {
  // The test of `"sortAt"` alone is redundant, but an index can use it.
  return sql`(
    select * from (${rows}) listed
    where "sortAt" <= ${after.sortAt} and ("sortAt", tie::bigint, rkey) < (${after.sortAt}, ${after.tie}, ${after.rkey})
    order by "sortAt" desc, tie desc, rkey desc limit ${limit + 1})`
}

export function toPage<Item extends SortKey>(rows: Item[], { limit }: PageRequest): Page<Item> {
  return { items: rows.slice(0, limit), next: rows.length > limit ? rows[limit - 1] : undefined }
}

export async function readPage<Item>(
  db: Database,
  rows: Rows,
  page: PageRequest,
): Promise<Page<Item & SortKey>> {
  return toPage((await sql<Item & SortKey>`${paged(rows, page)}`.execute(db)).rows, page)
}

/** A page of a list that is ranked afresh for each request. Its cursor is a place in the ranking. */
export function rankedPage<Item>(ranking: Item[], page: PageRequest): Page<Item> {
  if (beginsAtTime(page)) return NO_PAGE
  const start = page.after?.tie ?? 0
  const end = start + page.limit
  return {
    items: ranking.slice(start, end),
    next: end < ranking.length ? { sortAt: 0, tie: end, rkey: '' } : undefined,
  }
}

export const NO_PAGE: Page<never> = { items: [], next: undefined }
