import { COLLECTION, type Database, unnest } from '@skyweir/db'
import { postSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { edgeKey } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import type { Records } from '../records.ts'

export interface Post {
  cid: string
  record: Records['post']
  sortAt: number
  likes: number
  reposts: number
  replies: number
  quotes: number
  bookmarks: number
  /** Whether the thread's root has ever had a threadgate or a postgate. `isGated` says the same of this post. */
  rootIsGated: boolean
  isGated: boolean
  breaksThreadgate: boolean
  breaksPostgate: boolean
  /** The rkeys of the viewer's like and repost, and of the like by the thread's author. */
  like?: string | null
  repost?: string | null
  rootAuthorLike?: string | null
  bookmarked?: boolean
  threadMuted?: boolean
  /** Set only with a viewer: the post is a reply, and the index has no row for its root, not even a tombstone. */
  lacksRoot?: boolean
}

const ROOT = 'coalesce(p.root_actor, p.actor), coalesce(p.root_key, p.rkey)'

const COLUMNS = sql.raw(`
  r.cid, r.value as record, p.sort_at as "sortAt",
  coalesce(n.likes, 0) as likes, coalesce(n.reposts, 0) as reposts,
  coalesce(n.quotes, 0) - case when gated.own and n.quotes > 0 then unlisted_quotes(p) else 0 end as quotes,
  coalesce(n.bookmarks, 0) as bookmarks,
  coalesce(n.replies, 0) - case when gated.root and n.replies > 0 then refused_replies(p) else 0 end as replies,
  gated.root as "rootIsGated",
  gated.own as "isGated",
  case when gated.root then breaks_threadgate(p) else false end as "breaksThreadgate",
  case when p.quote_actor is null then false else breaks_postgate(p) end as "breaksPostgate"`)

/** Each lookup is skipped when it cannot match: the post's count is zero, or the viewer has muted no thread. */
const VIEWER_COLUMNS = sql.raw(`,
  case when n.likes > 0 then ${edgeKey('me.id', 'like', 'p.actor', 'p.rkey')} end as "like",
  case when n.reposts > 0 then ${edgeKey('me.id', 'repost', 'p.actor', 'p.rkey')} end as repost,
  case when n.bookmarks > 0 then (select true from bookmark b
    where (b.actor, b.subject_actor, b.subject_key) = (me.id, p.actor, p.rkey)) end is not null as bookmarked,
  case when exists (select from thread_mute m where m.actor = me.id) then (select true from thread_mute m
    where (m.actor, m.root_actor, m.root_key) = (me.id, ${ROOT}) and m.until is null) end is not null as "threadMuted",
  case when p.root_actor is null then false else (select true from record root
    where (root.actor, root.collection, root.rkey) = (p.root_actor, ${COLLECTION.post}, p.root_key)) is null end as "lacksRoot"`)

const THREAD_COLUMNS = sql.raw(
  `, case when n.likes is not null then ${edgeKey('coalesce(p.root_actor, p.actor)', 'like', 'p.actor', 'p.rkey')} end as "rootAuthorLike"`,
)

const TABLES = sql.raw(`post p
  join record r on (r.actor, r.collection, r.rkey) = (a.id, ${COLLECTION.post}, given.rkey)
  left join record_count n on (n.actor, n.key) = (a.id, given.rkey),
  lateral (select exists (select from gate g where (g.actor, g.rkey) = (${ROOT})) as root offset 0) thread,
  lateral (select root, case when p.root_actor is null then root
    else exists (select from gate g where (g.actor, g.rkey) = (p.actor, p.rkey)) end as own offset 0) gated
  where (p.actor, p.rkey) = (a.id, given.rkey)`)

const NOTHING = sql``

/** Loads valid posts, even of inactive authors. `offset 0` stops the planner from flattening a subquery. */
export async function loadPosts(db: Database, viewer: Viewer | undefined, uris: string[], inThread: boolean) {
  const wanted = uris.flatMap((uri) => {
    const subject = postSubject(uri)
    return subject ? [{ uri, ...subject }] : []
  })
  if (wanted.length === 0) return new Map<string, Post>()
  const { rows } = await sql<Post & { index: number }>`
    select index, found.*
    from ${unnest(wanted, { did: ['text', ({ did }) => did], rkey: ['text', ({ key }) => key] })},
    (select ${viewer?.id ?? 0}::bigint as id) me,
    lateral (select id from actor where did = given.did offset 0) a,
    lateral (
      select ${COLUMNS} ${viewer ? VIEWER_COLUMNS : NOTHING} ${inThread ? THREAD_COLUMNS : NOTHING} from ${TABLES} offset 0
    ) found
  `.execute(db)
  return new Map(rows.map((row) => [wanted[row.index - 1]?.uri ?? '', row]))
}
