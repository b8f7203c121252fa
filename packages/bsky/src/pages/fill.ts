import { formatCursor, parseCursor } from '../skeleton/cursor.ts'
import { type Page, type PageRequest, rankedPage } from '../skeleton/page.ts'
import { badCursor } from '../xrpc/params.ts'

const MAX_ROUNDS = 10

export interface Paging {
  limit: number
  cursor?: string
}

export type Skeleton<Item> = (page: PageRequest) => Page<Item> | Promise<Page<Item>>

/**
 * Reads and presents one page. Blocks and mutes are applied after the index is read, so a page may come out
 * short. As at Bluesky, a page that is less than half full is topped up, in at most `MAX_ROUNDS` reads.
 */
export async function fillPage<Item, View>(
  { limit, cursor }: Paging,
  skeleton: Skeleton<Item>,
  present: (items: Item[], page: PageRequest) => Promise<(View | undefined | false)[]>,
): Promise<[views: View[], cursor: string | undefined]> {
  let after = cursor ? parseCursor(cursor) : undefined
  if (cursor && !after) throw badCursor()
  const views: View[] = []
  for (let round = 0; round === 0 || (after && round < MAX_ROUNDS && views.length < limit / 2); round++) {
    const page = { limit: limit - views.length, after }
    const { items, next } = await skeleton(page)
    for (const view of await present(items, page)) if (view) views.push(view)
    after = next
  }
  return [views, after && formatCursor(after)]
}

/** A skeleton over a ranking. The whole ranking is computed once, however often the page is topped up. */
export function ranked<Item>(rank: () => Promise<Item[]>): Skeleton<Item> {
  let ranking: Promise<Item[]> | undefined
  return async (page) => {
    ranking ??= rank()
    return rankedPage(await ranking, page)
  }
}
