import type { Database } from '@skyweir/db'
import { hashTerms } from '@skyweir/store'
import { sql } from 'kysely'
import { didOf, hasEdge } from '../edge-sql.ts'
import {
  type Page,
  type PageRequest,
  paged,
  type Rows,
  rankedPage,
  type SortKey,
  START,
  TIE,
  toPage,
} from '../skeleton/page.ts'
import type { PostQuery } from './post-query.ts'
import { timeWindows } from './time-windows.ts'
import { wordTerms } from './words.ts'

/** `top` ranks this many of the newest matches. */
const TOP_CANDIDATES = 1000
/** At most this many "any of" groups go into the SQL. `PostQuery.matches` applies the rest. */
const MAX_CHOICES = 7

export function newestMatches(query: PostQuery, page: PageRequest): Rows {
  const { phrases, unwantedPhrases, groups, unwanted, followedBy } = query
  const all = [...phrases.flatMap(wordTerms), ...groups.filter((group) => group.length === 1).flat()]
  const none = [...unwanted, ...unwantedPhrases.filter((phrase) => phrase.length === 1).flat()]
  const choices = groups.filter((group) => group.length > 1).slice(0, MAX_CHOICES)
  const conditions = sql.join(
    [
      sql`terms @> ${hashTerms(all)}::int4[] and not (terms && ${hashTerms(none)}::int4[])`,
      ...choices.map((group) => sql`terms && ${hashTerms(group)}::int4[]`),
      sql`(me.id = 0 or ${sql.raw(hasEdge('me.id', 'follow', 'p.actor'))})`,
    ],
    sql` and `,
  )
  const windows = timeWindows(query.since, Math.min((page.after ?? START).sortAt, query.until - 1)).map(
    (inWindow) =>
      paged(
        sql`select sort_at + 0 as "sortAt", ${TIE}, actor, rkey from post p, (select ${followedBy?.id ?? 0}::bigint as id) me
        where ${inWindow} and ${conditions}`,
        page,
      ),
  )
  return sql`select * from (${sql.join(windows, sql` union all `)}) windows limit ${page.limit + 1}`
}

export async function searchPosts(
  db: Database,
  query: PostQuery,
  sort: 'top' | 'latest',
  page: PageRequest,
): Promise<Page<{ uri: string }>> {
  const uri = sql.raw(`subject_uri(${didOf('found.actor')}, rkey) as uri`)
  if (sort === 'latest') {
    const { rows } = await sql<
      SortKey & { uri: string }
    >`select *, ${uri} from (${newestMatches(query, page)}) found`.execute(db)
    return toPage(rows, page)
  }
  const { rows } = await sql<{ uri: string }>`
    select ${uri} from (${newestMatches(query, { limit: TOP_CANDIDATES - 1, after: undefined })}) found
    order by coalesce((
      select likes + 2 * (reposts + quotes) + replies from record_count where (actor, key) = (found.actor, found.rkey)
    ), 0) desc, "sortAt" desc, tie, rkey
  `.execute(db)
  return rankedPage(rows, page)
}
