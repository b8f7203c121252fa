// The table `crawl`: each listing that the crawler pages through, such as one PDS's `listRepos`, and its
// cursor.

import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

export interface Listing {
  origin: string
  method: string
  collection: string
  trusted: boolean
}

export interface Crawl extends Listing {
  cursor: string | null
  failures: number
}

export async function addListings(db: Database, listings: Listing[]): Promise<void> {
  await sql`
    insert into crawl (origin, method, collection, trusted)
    select * from json_to_recordset(${JSON.stringify(listings)}) given (origin text, method text, collection text, trusted boolean)
    order by 1, 2, 3 on conflict do nothing
  `.execute(db)
}

/**
 * Claims a due listing for a minute. With no `collections`, it is one of the listings of the whole network.
 */
export async function claimListing(db: Database, collections: string[]): Promise<Crawl | undefined> {
  const { rows } = await sql<Crawl>`
    update crawl set due_at = now() + interval '1 minute' where (origin, method, collection) = (
      select origin, method, collection from crawl
      where due_at <= now() and collection = any(${collections.length > 0 ? collections : ['']})
      order by due_at limit 1 for update skip locked
    ) returning origin, method, collection, trusted, cursor, failures
  `.execute(db)
  return rows[0]
}

export async function saveListing(
  db: Database,
  { origin, method, collection, cursor, failures }: Crawl,
  afterMs: number,
) {
  await sql`
    update crawl set cursor = ${cursor}, failures = ${failures}, due_at = now() + ${afterMs} * interval '1 millisecond'
    where (origin, method, collection) = (${origin}, ${method}, ${collection})
  `.execute(db)
}
