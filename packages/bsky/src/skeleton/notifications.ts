// Notifications are not stored. Each kind is read from the end of an index on the records that cause it.
import { COLLECTION, type Database, subjectUri } from '@skyweir/store'
import { sql } from 'kysely'
import { didOf, hasEdge, idOf } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import { type Kind, uriOf } from '../records.ts'
import { type Page, type PageRequest, paged, type Rows, type SortKey, START, toPage } from './page.ts'

/** A reply notifies the authors of this many posts above it. */
const REPLY_HEIGHT = 4
/** Replies to replies are looked for under this many direct ones on each side of the cursor, and this many are read. */
const NEAR_REPLIES = 200
const FAR_REPLIES = 2000
const MAX_UNREAD = 1000

const KIND_BY_ID = new Map(Object.entries(COLLECTION).map(([kind, id]) => [id as number, kind as Kind]))

export interface Notice extends SortKey {
  uri: string
  reason: string
  subject: string | undefined
}

export interface NoticeFilter {
  reasons?: string[]
  /** Only from accounts that the viewer follows. */
  priority?: boolean
}

/** Every source selects these. `key` names the viewer's own record that the notification is about, if any. */
const COLUMNS = sql.raw('("sortAt", actor, collection, rkey, reason, key, at)')

function sources({ id, did }: Viewer, around: number): Rows[] {
  const named = (reasons: string) => sql.raw(`sort_at, actor, collection, rkey, ${reasons}`)
  const onPost = (reason: string, key: string) =>
    sql.raw(`p.sort_at, p.actor, ${COLLECTION.post}, p.rkey, '${reason}', ${key}, p.seen_at`)
  const toAccount = (kind: Kind, reason: string) => sql`
    select ${named(`'${reason}'`)}, null::text, indexed_at from first_edge
    where subject_actor = ${id} and collection = ${idOf(kind)} and subject_key = ''`
  return [
    sql`select ${named(`case collection when 1 then 'like' when 2 then 'repost' else 'starterpack-joined' end`)}, subject_key, indexed_at
      from first_edge where recipient(collection, actor, subject_actor) = ${id}`,
    sql`select ${named(`case collection when 1 then 'like-via-repost' else 'repost-via-repost' end`)},
        substr(via_uri(collection, via), length(${did}) + 7), indexed_at
      from first_edge where via_key(collection, via) = hashtext(${did}) and collection <= 2 and via <> ''
        and starts_with(via_uri(collection, via), ${`at://${did}/`}) and actor <> ${id} and actor <> subject_actor`,
    toAccount('follow', 'follow'),
    toAccount('verification', 'verified'),
    sql`select sort_at, actor, ${idOf('post')}, rkey, 'mention', null::text, sort_at from mention
      where subject_actor = ${id} and actor <> ${id}`,
    sql`select ${onPost('quote', 'p.quote_key')} from post p
      where nullif(quote_actor, actor) = ${id} and not breaks_postgate(p)
        and (select true from mention m where (m.actor, m.rkey, m.subject_actor) = (p.actor, p.rkey, ${id})) is null`,
    sql`select ${onPost('reply', 'p.parent_key')} from post p
      where nullif(parent_actor, actor) = ${id} and reply_notifies(p, ${id}, parent_key, null, null)`,
    sql`select ${onPost('reply', 'far.key')} from (${farReplies(id, around)}) far,
      lateral (select * from post where (actor, rkey) = (far.actor, far.rkey) offset 0) p
      where p.sort_at <= ${around} and p.seen_at < far.until and reply_notifies(p::post, ${id}, far.key, far.actors, far.rkeys)`,
  ]
}

/** The record of a verification that was withdrawn is gone, and its two notifications remain. */
const withdrawn = ({ id }: Viewer) => sql`
  select event.at, actor, collection, rkey, event.reason, null::text, event.at
  from former, lateral (values (since, 'verified'), (until, 'unverified')) event(at, reason)
  where subject_actor = ${id} and collection = ${idOf('verification')} and subject_key = ''
    and (select true from edge e where (e.actor, e.collection, e.rkey) = (former.actor, former.collection, former.rkey)) is null`

/** Replies further down, each with those between it and the viewer's post, and when the first of those was deleted. */
function farReplies(id: number, around: number): Rows {
  const never = sql.raw(`${START.sortAt}::bigint`)
  const near = (comparison: string, order: string) => sql`
    (select actor, rkey, parent_key, ${never} from post
      where nullif(parent_actor, actor) = ${id} and sort_at ${sql.raw(comparison)} ${around}
      order by sort_at ${sql.raw(order)} limit ${sql.lit(NEAR_REPLIES)})
    union all (select actor, rkey, subject_key, until from former
      where collection = ${idOf('post')} and subject_key <> '' and nullif(subject_actor, actor) = ${id} and since ${sql.raw(comparison)} ${around}
      order by since ${sql.raw(order)} limit ${sql.lit(NEAR_REPLIES)})`
  return sql`
    with recursive walk (actor, rkey, key, own_until, until, actors, rkeys) as (
      select *, ${never}, '{}'::bigint[], '{}'::text[] collate "C" from (${near('<=', 'desc')} union all ${near('>', 'asc')}) near
      union all
      select reply.actor, reply.rkey, key, reply.until, least(walk.until, own_until), actors || walk.actor, rkeys || walk.rkey
      from walk, lateral (
        (select actor, rkey, ${never} as until from post where (parent_actor, parent_key) = (walk.actor, walk.rkey)
          order by sort_at desc limit ${sql.lit(NEAR_REPLIES)})
        union all (select actor, rkey, until from former
          where (subject_actor, collection, subject_key) = (walk.actor, ${idOf('post')}, walk.rkey) limit ${sql.lit(NEAR_REPLIES)})
      ) reply
      where cardinality(actors) < ${sql.lit(REPLY_HEIGHT - 1)} and reply.actor <> ${id}
    )
    select distinct on (actor, rkey) * from (select * from walk where cardinality(actors) > 0 limit ${sql.lit(FAR_REPLIES)}) found
    order by actor, rkey, until desc`
}

function merge(viewer: Viewer, all: Rows[], where: Rows, page: PageRequest): Rows {
  const each = all.map((rows, index) =>
    paged(
      sql`
    select "sortAt", actor * 16 + ${sql.lit(index)} as tie, rkey, actor, collection, reason, key
    from (${rows}) n ${COLUMNS}, (select ${viewer.id}::bigint as id) me
    where ${where} and case when key is not null and exists (select from thread_mute where actor = me.id)
      then not had_muted(me.id, key, at) else true end`,
      page,
    ),
  )
  return paged(sql.join(each, sql` union all `), page)
}

export async function noticesOf(
  db: Database,
  viewer: Viewer,
  filter: NoticeFilter,
  page: PageRequest,
): Promise<Page<Notice>> {
  const where = sql`
    (${!filter.reasons} or reason = any(${filter.reasons ?? []}))
    and (${!filter.priority} or ${sql.raw(hasEdge('me.id', 'follow', 'n.actor'))})
    and (key is null or is_stored(me.id, key))`
  const all = [...sources(viewer, (page.after ?? START).sortAt), withdrawn(viewer)]
  const { rows } = await sql<
    SortKey & { did: string; collection: number; reason: string; key: string | null }
  >`
    select *, ${sql.raw(didOf('notice.actor'))} as did from ${merge(viewer, all, where, page)} notice
  `.execute(db)
  const notices = rows.map(({ did, collection, key, reason, sortAt, tie, rkey }) => ({
    uri: uriOf(did, KIND_BY_ID.get(collection) ?? 'post', rkey),
    subject: key === null ? undefined : subjectUri({ did: viewer.did, key }),
    reason,
    sortAt,
    tie,
    rkey,
  }))
  return toPage(notices, page)
}

/** As at Bluesky, it counts those that the list would leave out for a block, a mute or a subject that is gone. */
export async function countNotices(db: Database, viewer: Viewer, since: number | null): Promise<number> {
  const where = sql`"sortAt" > ${since ?? Number.MIN_SAFE_INTEGER}`
  const page = { limit: MAX_UNREAD - 1, after: undefined }
  const { rows } = await sql<{ count: number }>`
    select count(*) from ${merge(viewer, sources(viewer, START.sortAt), where, page)} notice
  `.execute(db)
  return rows[0]?.count ?? 0
}
