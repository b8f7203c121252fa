import { COLLECTION, type Database } from '@skyweir/store'
import { sql } from 'kysely'
import { type Page, type PageRequest, paged, type SortKey, toPage } from './page.ts'

export interface FeedItem extends SortKey {
  /** The post's URI. For a repost, `rkey` and `sortAt` are the repost's. */
  uri: string
  isRepost: boolean
}

/** For each filter, which of the author's posts it takes, and whether it takes reposts. */
const FILTERS = new Map([
  ['posts_with_replies', { posts: sql`true`, reposts: true }],
  ['posts_no_replies', { posts: sql`parent_actor is null`, reposts: true }],
  ['posts_with_media', { posts: sql`media = 'image'`, reposts: false }],
  ['posts_with_video', { posts: sql`media = 'video'`, reposts: false }],
  [
    'posts_and_author_threads',
    { posts: sql`(parent_actor is null or (parent_actor = actor and root_actor = actor))`, reposts: true },
  ],
])

export async function authorFeed(
  db: Database,
  author: { id: number; did: string },
  filter: string,
  page: PageRequest,
): Promise<Page<FeedItem>> {
  // The lexicon's list of filters is open, so an unknown one filters nothing.
  const takes = FILTERS.get(filter) ?? { posts: sql`true`, reposts: true }
  const posts = sql`
    select sort_at as "sortAt", 0 as tie, rkey, subject_uri(${author.did}, rkey) as uri, false as "isRepost"
    from post where actor = ${author.id} and ${takes.posts}`
  const reposts = sql`
    select e.sort_at as "sortAt", 1 as tie, e.rkey, subject_uri(a.did, e.subject_key) as uri, true as "isRepost"
    from first_edge e
    join actor a on a.id = e.subject_actor and a.active
    join post p on (p.actor, p.rkey) = (e.subject_actor, e.subject_key)
    where e.actor = ${author.id} and e.collection = ${COLLECTION.repost} and ${takes.reposts}`
  const both = paged(sql`${paged(posts, page)} union all ${paged(reposts, page)}`, page)
  return toPage((await sql<FeedItem>`${both}`.execute(db)).rows, page)
}
