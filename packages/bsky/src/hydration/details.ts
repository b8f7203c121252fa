// The SQL for a detailed profile: counts, known followers and the viewer's activity subscription.
import { sql } from 'kysely'
import { didOf, hasEdge, idOf, isNotInactive } from '../edge-sql.ts'

/** The most follows that one request looks through for known followers, shared among its profiles. */
export const KNOWN_FOLLOWS_BUDGET = 10_000
export const MIN_KNOWN_FOLLOWS = 500
const SAMPLE = 5

/** The accounts that the viewer follows among a subject's followers or likers: their count, and a sample. */
export interface Known {
  count: number
  dids: string[]
}

/** What only a detailed profile shows. */
export interface Details {
  followers: number
  follows: number
  posts: number
  lists: number
  feeds: number
  packs: number
  known?: Known | null
  subscription?: { post: boolean; reply: boolean } | null
}

/** A `case`, so that the account's status is looked up only for the few rows that pass `test`. */
const activeAnd = (test: string, id: string) => sql.raw(`case when ${test} then ${isNotInactive(id)} end`)

/**
 * The ids of the active accounts that the viewer `me` follows and that follow the account `a`. It scans
 * either the viewer's follows or the account's followers, whichever are fewer, and only the newest `me.most`.
 */
export const KNOWN_FOLLOWERS = sql`
  with sides as materialized (
    select coalesce((select follows from actor_count where actor = me.id), 0)
      <= coalesce((select followers from actor_count where actor = a.id), 0) as by_follows
  )
  select id from (
    select subject_actor as id from edge where (select by_follows from sides) and actor = me.id and collection = ${idOf('follow')}
    order by least(created_at, indexed_at) desc limit me.most
  ) followed where ${activeAnd(hasEdge('followed.id', 'follow', 'a.id'), 'followed.id')}
  union
  select id from (
    select actor as id from edge
    where not (select by_follows from sides) and subject_actor = a.id and collection = ${idOf('follow')} and subject_key = ''
    order by least(created_at, indexed_at) desc limit me.most
  ) follower where ${activeAnd(hasEdge('me.id', 'follow', 'follower.id'), 'follower.id')}`

const VIEWER_COLUMNS = sql`,
  case when n.followers > 0 then (
    select json_build_object('count', cardinality(ids), 'dids', array(select ${sql.raw(didOf('sampled'))} from unnest(ids[:${sql.lit(SAMPLE)}]) sampled))
    from (select array_agg(id order by id) as ids from (${KNOWN_FOLLOWERS}) known) whole where ids is not null
  ) end as known,
  (select json_build_object('post', post, 'reply', reply) from activity_subscription
    where (actor, subject_actor) = (me.id, a.id)) as subscription`

/** A column of the query that loads accounts. Null where the account has no counts. */
export function detailsColumn(hasViewer: boolean) {
  return sql`, (
    select to_json(details) from (
      select followers, follows, posts, lists, feeds, packs ${hasViewer ? VIEWER_COLUMNS : sql``}
      from actor_count n where actor = a.id
    ) details
  ) as details`
}

export const NO_DETAILS: Details = { followers: 0, follows: 0, posts: 0, lists: 0, feeds: 0, packs: 0 }
