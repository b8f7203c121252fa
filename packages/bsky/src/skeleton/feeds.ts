import type { Database } from '@skyweir/db'
import { recordSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { actorId, didOf, idOf } from '../edge-sql.ts'
import type { FeedItem } from '../hydration/hydrate.ts'
import type { Viewer } from '../reading.ts'
import { authorOf, mediaKind, NSID, type Records, uriOf } from '../records.ts'
import { membersOf } from './lists.ts'
import {
  NO_PAGE,
  newestFirst,
  type Page,
  type PageRequest,
  paged,
  type Rows,
  type SortKey,
  START,
  TIE,
  toPage,
} from './page.ts'

/** A timeline page has at most this many of the viewer's own items, unless the page would otherwise be short. */
const OWN_ITEMS = 10

/** `by` is the DID that posted or reposted. `author` is the reposted post's author, and null for a post. */
type Row = SortKey & { by: string; author: string | null; key: string }

/** Which of an author's posts a feed takes, as SQL and as a test of a record, and whether it takes reposts. */
interface AuthorFilter {
  posts: string
  takes(post: Records['post'], author: string): boolean
  reposts: boolean
}

const FILTERS = new Map<string, AuthorFilter>([
  ['posts_no_replies', { posts: 'parent_key is null', takes: ({ reply }) => !reply, reposts: true }],
  [
    'posts_with_media',
    { posts: "media = 'image'", takes: (post) => mediaKind(post) === 'image', reposts: false },
  ],
  [
    'posts_with_video',
    { posts: "media = 'video'", takes: (post) => mediaKind(post) === 'video', reposts: false },
  ],
  [
    'posts_and_author_threads',
    {
      posts: '(parent_key is null or root_actor = actor)',
      takes: ({ reply }, author) => !reply || authorOf(reply.root.uri) === author,
      reposts: true,
    },
  ],
])
const EVERYTHING: AuthorFilter = { posts: 'true', takes: () => true, reposts: true }

export function authorFilter(name: string): AuthorFilter {
  return FILTERS.get(name) ?? EVERYTHING
}

const postsBy = (actor: Rows, filter = 'true') => sql`
  select sort_at as "sortAt", ${TIE}, rkey, actor, null::bigint as author, rkey as key
  from post where actor = ${actor} and ${sql.raw(filter)}`

const repostsBy = (actor: Rows) => sql`
  select sort_at as "sortAt", ${TIE}, rkey, actor, subject_actor as author, subject_key as key
  from first_edge e where actor = ${actor} and collection = ${idOf('repost')}
    and (select true from post p where (p.actor, p.rkey) = (e.subject_actor, e.subject_key))`

const merged = (sources: Rows[], page: PageRequest) =>
  paged(
    sql.join(
      sources.map((rows) => paged(rows, page)),
      sql` union all `,
    ),
    page,
  )

const withDids = (rows: Rows) => sql<Row>`
  select "sortAt", tie, rkey, key, ${sql.raw(didOf('item.actor'))} as by, ${sql.raw(didOf('item.author'))} as author
  from (${rows}) item`

function toItem({ by, author, key, sortAt, tie, rkey }: Row): FeedItem & SortKey {
  const repost = author === null ? undefined : uriOf(by, 'repost', rkey)
  return { post: uriOf(author ?? by, 'post', key), repost, sortAt, tie, rkey }
}

export async function authorFeed(
  db: Database,
  did: string,
  filter: string,
  page: PageRequest,
): Promise<Page<FeedItem>> {
  // The lexicon's list of filters is open, so an unknown one filters nothing.
  const takes = authorFilter(filter)
  const sources = [postsBy(actorId(did), takes.posts), ...(takes.reposts ? [repostsBy(actorId(did))] : [])]
  return toPage((await withDids(merged(sources, page)).execute(db)).rows.map(toItem), page)
}

/**
 * One page of the posts, and optionally reposts, of many accounts. It first reads only each account's newest
 * post and newest repost, at one index probe each. Only accounts whose newest item can reach the page are
 * read further.
 */
function fanIn(accounts: Rows, withReposts: boolean, page: PageRequest): Rows {
  const { sortAt } = page.after ?? START
  const size = page.limit + 1
  const head = sql`head.id`
  const items = (oldestSortAt: Rows, limit: number) =>
    sql.join(
      [postsBy(head), ...(withReposts ? [repostsBy(head)] : [])].map((rows, kind) =>
        paged(
          sql`select * from (${rows}) own where head.kind = ${sql.lit(kind)} and "sortAt" >= ${oldestSortAt}`,
          {
            ...page,
            limit,
          },
        ),
      ),
      sql` union all `,
    )
  const never = sql.lit(Number.MIN_SAFE_INTEGER)
  const heads = sql`
    select id, kind, at from (${accounts}) account, lateral (
      (select 0 as kind, sort_at as at from post where actor = account.id and sort_at <= ${sortAt} order by 2 desc limit 1)
      ${
        withReposts
          ? sql`union all (
        select 1, least(created_at, indexed_at) from edge
        where actor = account.id and collection = ${idOf('repost')} and least(created_at, indexed_at) <= ${sortAt}
        order by 2 desc limit 1)`
          : sql``
      }
    ) newest order by at desc`
  // `head` has a row for each account's posts, and one for its reposts. The first items of the `size` newest
  // heads would fill the page by themselves, so nothing older than the oldest of them needs to be read.
  return sql`
    with head as materialized (${heads}), reach as materialized (
      select case when count(*) = ${size} then min("sortAt") else ${never} end as oldest_sort_at
      from (select first."sortAt" from head, lateral (${items(never, 0)}) first limit ${size}) firsts
    )
    ${paged(
      sql`
      select item.* from (select * from head where at >= (select oldest_sort_at from reach) offset 0) head,
      lateral (${items(sql`(select oldest_sort_at from reach)`, page.limit)}) item`,
      page,
    )}`
}

export async function timeline(db: Database, viewer: Viewer, page: PageRequest): Promise<Page<FeedItem>> {
  const follows = sql`
    select distinct subject_actor as id from edge
    where actor = ${viewer.id} and collection = ${idOf('follow')} and subject_actor <> actor`
  const me = sql`${viewer.id}`
  const both = sql`(${fanIn(follows, true, page)}) union all ${merged([postsBy(me), repostsBy(me)], page)}`
  const rows = (await withDids(both).execute(db)).rows.sort(newestFirst)
  const own = rows.filter((row) => row.by === viewer.did)
  const room = Math.max(Math.min(page.limit, OWN_ITEMS), page.limit - (rows.length - own.length))
  const crowdedOut = new Set(own.slice(room))
  const { items, next } = toPage(rows.filter((row) => !crowdedOut.has(row)).map(toItem), page)
  return { items, next: next ?? (crowdedOut.size > 0 ? items.at(-1) : undefined) }
}

export async function listFeed(db: Database, uri: string, page: PageRequest): Promise<Page<FeedItem>> {
  const list = recordSubject(uri)
  if (!list?.key.startsWith(`${NSID.list}/`)) return NO_PAGE
  const members = sql`select id from (${membersOf(actorId(list.did), sql`${list.key}`)}) member where not "optedOut"`
  return toPage((await withDids(fanIn(members, false, page)).execute(db)).rows.map(toItem), page)
}
