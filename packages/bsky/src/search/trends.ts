import { type Database, isShown } from '@skyweir/store'
import { sql } from 'kysely'
import { idOf } from '../edge-sql.ts'
import type { Records } from '../records.ts'
import { PostQuery } from './post-query.ts'
import { hashtagsOf, TERM } from './post-terms.ts'
import { newestMatches } from './posts.ts'

const POSTS = 2000
const WINDOW_MS = 86_400_000
const MIN_AUTHORS = 2

/** The hashtags that the most accounts have used, in the newest tagged posts of the last day. */
export async function trendingTags(db: Database): Promise<string[]> {
  const query = new PostQuery('', '')
  query.has('hashtag', true)
  query.since = Date.now() - WINDOW_MS
  const { rows } = await sql<{ author: number; record: Records['post'] }>`
    select actor as author, (select value from record r where (r.actor, r.collection, r.rkey) = (found.actor, ${idOf('post')}, found.rkey)) as record
    from (${newestMatches(query, { limit: POSTS, after: undefined })}) found where ${isShown('found', idOf('post'))}
  `.execute(db)
  const uses = rows.flatMap(({ author, record }) => hashtagsOf(record).map((tag) => ({ author, tag })))
  return [...Map.groupBy(uses, ({ tag }) => TERM.hashtag(tag)).values()]
    .map((same) => ({
      tag: same[0]?.tag.replace(/^#/, '') ?? '',
      authors: new Set(same.map(({ author }) => author)).size,
    }))
    .filter(({ tag, authors }) => tag && authors >= MIN_AUTHORS)
    .sort((a, b) => b.authors - a.authors)
    .map(({ tag }) => tag)
}
