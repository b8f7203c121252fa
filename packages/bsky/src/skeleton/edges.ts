import { type Database, unnest } from '@skyweir/db'
import { postSubject, recordSubject, type Subject } from '@skyweir/store'
import { sql } from 'kysely'
import { actorId, didOf, hasEdge, idOf, isNotInactive, isNotTakenDown } from '../edge-sql.ts'
import { type Relation, relationColumns } from '../hydration/actors.ts'
import { KNOWN_FOLLOWERS, KNOWN_FOLLOWS_BUDGET, type Known } from '../hydration/details.ts'
import type { Viewer } from '../reading.ts'
import { beginsAtTime, NO_PAGE, type PageRequest, readPage, TIE } from './page.ts'

const RECENT_LIKES = 500
const LIKERS_SHOWN = 3

/** The accounts that like, repost or follow a subject, each once. */
export function edgesTo(
  db: Database,
  kind: 'like' | 'repost' | 'follow',
  subject: Subject | undefined,
  page: PageRequest,
) {
  if (!subject) return NO_PAGE
  const rows = sql`
    select sort_at as "sortAt", ${TIE}, rkey, ${sql.raw(didOf('e.actor'))} as did, created_at as "createdAt"
    from first_edge e where subject_actor = ${actorId(subject.did)} and collection = ${idOf(kind)} and subject_key = ${subject.key}
      and ${isNotTakenDown(kind)}`
  return readPage<{ did: string; createdAt: number }>(db, rows, page)
}

/** What an account likes, follows or blocks, each once. */
export function edgesFrom(db: Database, kind: 'like' | 'follow' | 'block', did: string, page: PageRequest) {
  const rows = sql`
    select sort_at as "sortAt", ${TIE}, rkey, ${sql.raw(didOf('e.subject_actor'))} as did, subject_key as key
    from first_edge e where actor = ${actorId(did)} and collection = ${idOf(kind)} and ${isNotTakenDown(kind)}`
  return readPage<Subject>(db, rows, page)
}

/** The posts that quote a post. Once that post is deleted, quotes from before the deletion are not listed. */
export function quotesOf(db: Database, uri: string, page: PageRequest) {
  const subject = postSubject(uri)
  if (!subject) return NO_PAGE
  const rows = sql`
    select sort_at as "sortAt", ${TIE}, rkey, subject_uri(${sql.raw(didOf('p.actor'))}, rkey) as uri
    from post p where quote_actor = ${actorId(subject.did)} and quote_key = ${subject.key} 
      and seen_at >= coalesce((
        select indexed_at from record
        where (actor, collection, rkey) = (${actorId(subject.did)}, ${idOf('post')}, ${subject.key}) and cid is null
      ), seen_at)`
  return readPage<{ uri: string }>(db, rows, page)
}

/** Those whom the viewer follows, and who follow this account. */
export function knownFollowers(db: Database, viewer: Viewer, did: string, page: PageRequest) {
  if (beginsAtTime(page)) return NO_PAGE
  const rows = sql`
    select -known.id as "sortAt", 0 as tie, '' as rkey, ${sql.raw(didOf('known.id'))} as did
    from (select ${viewer.id}::bigint as id, ${KNOWN_FOLLOWS_BUDGET}::bigint as most) me,
      (select ${actorId(did)} as id offset 0) a, lateral (${KNOWN_FOLLOWERS}) known`
  return readPage<{ did: string }>(db, rows, page)
}

/** Those whom the viewer follows, among a post's newest likes. */
export async function knownLikers(db: Database, viewer: Viewer, uri: string): Promise<Known | undefined> {
  const subject = recordSubject(uri)
  if (!subject) return undefined
  const { rows } = await sql<{ did: string }>`
    select ${sql.raw(didOf('liked.actor'))} as did from (select ${viewer.id}::bigint as id) me, (
      select actor from edge
      where subject_actor = ${actorId(subject.did)} and collection = ${idOf('like')} and subject_key = ${subject.key}
      order by least(created_at, indexed_at) desc limit ${RECENT_LIKES}
    ) liked where case when ${sql.raw(hasEdge('me.id', 'follow', 'liked.actor'))} then ${sql.raw(isNotInactive('liked.actor'))} end
  `.execute(db)
  const dids = [...new Set(rows.map(({ did }) => did))]
  return dids.length > 0 ? { count: dids.length, dids: dids.slice(0, LIKERS_SHOWN) } : undefined
}

/** The follows and blocks between an account and each of `others`, even through a list that is not in force. */
export async function relationsOf(
  db: Database,
  did: string,
  others: string[],
): Promise<Map<string, Relation>> {
  const { rows } = await sql<Relation & { did: string }>`
    select given.did, ${sql.raw(relationColumns(true))}
    from ${unnest(others, { did: ['text', (other) => other] })}, (select ${actorId(did)} as id offset 0) me,
    lateral (select id from actor where did = given.did and active is not null and coalesce(status, '') <> 'deleted' offset 0) a
    where a.id <> me.id
  `.execute(db)
  return new Map(rows.map((row) => [row.did, row]))
}
