// Notifications are not stored. Each kind has a source here: a query for the newest records that cause it.
import { COLLECTION, stepIsPending } from '@skyweir/db'
import { sql } from 'kysely'
import { hasEdge, idOf } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import type { Kind } from '../records.ts'
import { type PageRequest, type Rows, START } from './page.ts'

/** A reply notifies the authors of this many posts above it. The SQL function `direct_reason` has the same number. */
const REPLY_HEIGHT = 4
/**
 * Bounds on the search for indirect replies. It starts from `NEAR_REPLIES` direct replies on each side of the
 * cursor, and reads at most `FAR_REPLIES` replies below them.
 */
const NEAR_REPLIES = 200
const FAR_REPLIES = 2000

/** Each reason, and the preference that governs it. */
export const PREFERENCE_OF = {
  like: 'like',
  repost: 'repost',
  'starterpack-joined': 'starterpackJoined',
  'like-via-repost': 'likeViaRepost',
  'repost-via-repost': 'repostViaRepost',
  follow: 'follow',
  verified: 'verified',
  unverified: 'unverified',
  mention: 'mention',
  quote: 'quote',
  reply: 'reply',
  'subscribed-post': 'subscribedPost',
} as const

export type Reason = keyof typeof PREFERENCE_OF

/** The columns of every source. `key` names the viewer's own record that the notification is about, if any. */
export const SOURCE_COLUMNS = sql.raw('("sortAt", actor, collection, rkey, reason, key, at)')

export interface Source {
  /**
   * Breaks ties between one author's notifications in the same millisecond. Cursors hold it, so never change
   * it.
   */
  rank: number
  /**
   * If false, the source reads no rows. It stays in the SQL, so that one prepared statement serves every
   * request.
   */
  isNeeded: boolean | Rows
  rows: Rows
  /** A costly extra test of a row `n`. It runs after sorting, so only on rows that could be on the page. */
  test?: Rows
  /** How many rows may be read for a page, if fewer than usual. */
  maxRows?: number
}

export interface SourceChoice {
  /** The reasons that this request wants. */
  wanted: Reason[]
  /** The reasons that the viewer's preferences have turned on, with `list: true`. */
  listed: Reason[]
  /** The time of the oldest notification that is wanted. */
  from: number
}

const SUBSCRIBED_RANK = 9

/**
 * Overrides the source's rank where one source gives several reasons. Otherwise a like and a repost with the
 * same author, rkey and time would have the same sort key, and a cursor at one would skip the other.
 */
const OWN_RANK = sql.raw(`case reason
  when 'repost' then 10 when 'repost-via-repost' then 11 when 'starterpack-joined' then 12 when 'unverified' then 13 end`)

/** A notification's `tie`, over a row that has its `actor` and `reason`. */
export const tieOf = (rank: number) => sql`actor * 16 + coalesce(${OWN_RANK}, ${sql.lit(rank)})`

const edgeColumns = (reason: string) => sql.raw(`sort_at, actor, collection, rkey, ${reason}`)
const postColumns = (reason: Reason, key: string) =>
  sql.raw(
    `p.sort_at, p.actor, ${COLLECTION.post}, p.rkey, '${reason}', ${key}, arrived_at(p.arrival, p.seen_at)`,
  )

export function noticeSources(viewer: Viewer, choice: SourceChoice, page: PageRequest): Source[] {
  const { id } = viewer
  const wants = (reason: Reason) => choice.wanted.includes(reason)
  const around = (page.after ?? START).sortAt
  const toAccount = (kind: Kind, reason: Reason) => sql`
    select ${edgeColumns(`'${reason}'`)}, null::text, indexed_at from first_edge
    where subject_actor = ${id} and collection = ${idOf(kind)} and subject_key = ''`
  const mentions = sql`
    select sort_at, actor, ${idOf('post')}, rkey, 'mention', null::text, sort_at from mention
    where subject_actor = ${id} and actor <> ${id}`
  const quotes = sql`
    select ${postColumns('quote', 'p.quote_key')} from post p
    where nullif(quote_actor, actor) = ${id} and not breaks_postgate(p)
      and (select true from mention m where (m.actor, m.rkey, m.subject_actor) = (p.actor, p.rkey, ${id})) is null`
  const replies = sql`
    select ${postColumns('reply', 'p.parent_key')} from post p
    where nullif(parent_actor, actor) = ${id} and reply_notifies(p, ${id}, parent_key, null, null)`
  const repliesBelow = sql`
    select ${postColumns('reply', 'far.key')} from (${farReplies(id, around)}) far,
    lateral (select * from post where (actor, rkey) = (far.actor, far.rkey) offset 0) p
    where p.sort_at <= ${around} and reply_notifies(p::post, ${id}, far.key, far.actors, far.rkeys)
      and not exists (select from unnest(far.ends, far.untils) gone(ended, until) where precedes(ended, until, p.arrival, p.seen_at))`
  return [
    ...reactions(viewer, wants),
    { rank: 2, isNeeded: wants('follow'), rows: toAccount('follow', 'follow') },
    { rank: 3, isNeeded: wants('verified'), rows: toAccount('verification', 'verified') },
    { rank: 4, isNeeded: wants('mention'), rows: mentions },
    { rank: 5, isNeeded: wants('quote'), rows: quotes },
    { rank: 6, isNeeded: wants('reply'), rows: replies },
    { rank: 7, isNeeded: wants('reply'), rows: repliesBelow },
    { rank: 8, isNeeded: wants('verified') || wants('unverified'), rows: withdrawn(id) },
    { rank: SUBSCRIBED_RANK, isNeeded: wants('subscribed-post'), ...subscribedPosts(id, choice, page) },
  ]
}

/**
 * The sources for likes, reposts and starter pack joins. One index has all three, so a request that wants
 * likes reads them together. A request that does not want likes uses indexes without them, and so skips no
 * rows. Until an upgrade has built those indexes, it reads the ones with likes.
 */
function reactions({ id, did }: Viewer, wants: (reason: Reason) => boolean): Source[] {
  const { like, repost } = COLLECTION
  const direct = (where: Rows) => sql`
    select ${edgeColumns(`case collection when ${like} then 'like' when ${repost} then 'repost' else 'starterpack-joined' end`)},
      subject_key, indexed_at
    from first_edge where ${where}`
  const directOf = (kind: Kind) =>
    direct(sql`recipient_key(collection, actor, subject_actor) = recipient_key(${idOf(kind)}, 0, ${id})`)
  const viaRepost = (where: Rows) => sql`
    select ${edgeColumns(`case collection when ${like} then 'like-via-repost' else 'repost-via-repost' end`)},
      substr(via_uri(collection, via), length(${did}) + 7), indexed_at
    from first_edge where ${where}
      and starts_with(via_uri(collection, via), ${`at://${did}/`}) and actor <> ${id} and actor <> subject_actor`
  const isUnbuilt = stepIsPending('edge_by_repost_via')
  const withLikes = (like: Reason, ...others: Reason[]) =>
    sql`(${wants(like)} or ${others.some(wants)} and ${isUnbuilt})`
  const withoutLikes = (like: Reason, other: Reason) =>
    sql`(${!wants(like) && wants(other)} and not ${isUnbuilt})`
  return [
    {
      rank: 0,
      isNeeded: withLikes('like', 'repost', 'starterpack-joined'),
      rows: direct(sql`recipient(collection, actor, subject_actor) = ${id}`),
    },
    { rank: 0, isNeeded: withoutLikes('like', 'repost'), rows: directOf('repost') },
    { rank: 0, isNeeded: withoutLikes('like', 'starterpack-joined'), rows: directOf('profile') },
    {
      rank: 1,
      isNeeded: withLikes('like-via-repost', 'repost-via-repost'),
      rows: viaRepost(
        sql`via_key(collection, via) = hashtext(${did}) and collection <= ${idOf('repost')} and via <> ''`,
      ),
    },
    {
      rank: 1,
      isNeeded: withoutLikes('like-via-repost', 'repost-via-repost'),
      rows: viaRepost(sql`repost_via_key(collection, via) = hashtext(${did})`),
    },
  ]
}

/**
 * The `verified` and `unverified` notifications of deleted verifications. `distinct` drops repeats left by
 * edits.
 */
const withdrawn = (id: number) => sql`
  select distinct event.at, actor, collection, rkey, event.reason, null::text, event.at as seen_at
  from ended_relation, lateral (values (since, 'verified'), (until, 'unverified')) event(at, reason)
  where subject_actor = ${id} and collection = ${idOf('verification')} and subject_key = ''
    and (select true from edge e where (e.actor, e.collection, e.rkey) = (ended_relation.actor, ended_relation.collection, ended_relation.rkey)) is null`

/** Posts by accounts that the viewer subscribes to, since the subscription began, if those accounts allow it. */
function subscribedPosts(id: number, { listed, from }: SourceChoice, { limit, after = START }: PageRequest) {
  // Each account's posts are read before they are merged, so only as many as a page is likely to need.
  const maxRows = 2 * limit + 10
  const rows = sql`
    select ${postColumns('subscribed-post', 'null::text')} from (
      select subject_actor,
        case when post then coalesce(post_since, created_at) end as post_since,
        case when reply then coalesce(reply_since, created_at) end as reply_since
      from activity_subscription s
      where actor = ${id} and ${sql.raw(hasEdge('s.actor', 'follow', 's.subject_actor'))}
        and case allowed_subscribers(subject_actor) when 'followers' then true
          when 'mutuals' then ${sql.raw(hasEdge('s.subject_actor', 'follow', 's.actor'))} end
      offset 0
    ) s, lateral (
      select sort_at, actor, rkey, seen_at, arrival from post
      where actor = s.subject_actor and sort_at between greatest(least(post_since, reply_since), ${from}) and ${after.sortAt}
        and sort_at >= case when parent_key is null then post_since else reply_since end
        and (sort_at, actor * 16 + ${sql.lit(SUBSCRIBED_RANK)}, rkey) < (${after.sortAt}, ${after.tie}, ${after.rkey})
      order by sort_at desc, rkey desc limit ${maxRows}
    ) p`
  return { rows, maxRows, test: sql`subscription_notifies(${id}, n.actor, n.rkey, ${listed})` }
}

/**
 * Indirect replies to the viewer's posts. `actors` and `rkeys` list the replies between each and the viewer's
 * post, and `ends` and `untils` say when any of those were deleted.
 */
function farReplies(id: number, around: number): Rows {
  const present = sql`null::bytea as ended, null::bigint as until`
  const near = (comparison: string, order: string) => sql`
    (select actor, rkey, parent_key, ${present} from post
      where nullif(parent_actor, actor) = ${id} and sort_at ${sql.raw(comparison)} ${around}
      order by sort_at ${sql.raw(order)} limit ${sql.lit(NEAR_REPLIES)})
    union all (select actor, rkey, subject_key, ended, until from ended_relation
      where collection = ${idOf('post')} and subject_key <> '' and nullif(subject_actor, actor) = ${id} and since ${sql.raw(comparison)} ${around}
      order by since ${sql.raw(order)} limit ${sql.lit(NEAR_REPLIES)})`
  return sql`
    with recursive walk (actor, rkey, key, ended, until, ends, untils, actors, rkeys) as (
      select *, '{}'::bytea[], '{}'::bigint[], '{}'::bigint[], '{}'::text[] collate "C"
      from (${near('<=', 'desc')} union all ${near('>', 'asc')}) near
      union all
      select reply.actor, reply.rkey, key, reply.ended, reply.until,
        array_remove(ends || walk.ended, null), array_remove(untils || walk.until, null), actors || walk.actor, rkeys || walk.rkey
      from walk, lateral (
        (select actor, rkey, ${present} from post where (parent_actor, parent_key) = (walk.actor, walk.rkey)
          order by sort_at desc limit ${sql.lit(NEAR_REPLIES)})
        union all (select actor, rkey, ended, until from ended_relation
          where (subject_actor, collection, subject_key) = (walk.actor, ${idOf('post')}, walk.rkey) limit ${sql.lit(NEAR_REPLIES)})
      ) reply
      where cardinality(actors) < ${sql.lit(REPLY_HEIGHT - 1)} and reply.actor <> ${id}
    )
    select distinct on (actor, rkey) * from (select * from walk where cardinality(actors) > 0 limit ${sql.lit(FAR_REPLIES)}) found
    -- A past version of a post only links the replies below it. The present version may be in another thread.
    where until is null
    order by actor, rkey, cardinality(untils), untils desc`
}
