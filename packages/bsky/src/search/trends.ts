import type { Database } from '@skyweir/db'
import { isShown } from '@skyweir/store'
import { sql } from 'kysely'
import { didOf, idOf } from '../edge-sql.ts'
import type { Records } from '../records.ts'
import { PostQuery } from './post-query.ts'
import { hashtagsOf, TERM } from './post-terms.ts'
import { newestMatches } from './posts.ts'

const POSTS = 2000
const WINDOW_MS = 86_400_000
const MIN_AUTHORS = 2

export interface Trend {
  /** The hashtag as its newest post spells it, without the `#`. */
  tag: string
  /** The app's path for the hashtag. */
  link: string
  posts: number
  /** The time of the oldest post that was counted. */
  startedAt: number
  /** The DIDs of the accounts that used it, the most recent first. */
  authors: string[]
}

/** The hashtags that the most accounts have used, in the newest tagged posts of the last day. */
export async function trendingTags(db: Database): Promise<Trend[]> {
  const query = new PostQuery('', '')
  query.has('hashtag', true)
  query.since = Date.now() - WINDOW_MS
  const { rows } = await sql<{ author: string; sortAt: number; record: Records['post'] }>`
    select ${sql.raw(didOf('found.actor'))} as author, "sortAt",
      (select value from record r where (r.actor, r.collection, r.rkey) = (found.actor, ${idOf('post')}, found.rkey)) as record
    from (${newestMatches(query, { limit: POSTS, after: undefined })}) found where ${isShown('found', idOf('post'))}
  `.execute(db)
  const uses = rows.flatMap((post) => hashtagsOf(post.record).map((tag) => ({ post, tag })))
  return [...Map.groupBy(uses, ({ tag }) => TERM.hashtag(tag)).values()]
    .map((same) => {
      const tag = same[0]?.tag.replace(/^#/, '') ?? ''
      const posts = [...new Set(same.map(({ post }) => post))]
      return {
        tag,
        link: `/hashtag/${encodeURIComponent(tag.toWellFormed())}`,
        posts: posts.length,
        startedAt: Math.min(...posts.map(({ sortAt }) => sortAt)),
        authors: [...new Set(posts.map(({ author }) => author))],
      }
    })
    .filter(({ tag, authors }) => tag && authors.length >= MIN_AUTHORS)
    .sort((a, b) => b.authors.length - a.authors.length)
}
