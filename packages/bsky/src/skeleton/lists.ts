import { type Database, unnest } from '@skyweir/db'
import { recordSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { actorId, didOf, edgeKey, hasEdge, idOf, isNotTakenDown } from '../edge-sql.ts'
import type { Reading, Viewer } from '../reading.ts'
import { authorOf, PURPOSE, uriOf } from '../records.ts'
import { NO_PAGE, type PageRequest, type Rows, readPage, TIE } from './page.ts'

const NEWEST_MEMBERS = 50

export interface Member {
  /** The rkey of the list item record. */
  rkey: string
  did: string
  /**
   * The member has opted out of this reference list, such as a starter pack's. Only the owner sees such
   * members.
   */
  optedOut: boolean
}

export function membersOf(owner: Rows, key: Rows): Rows {
  return sql`
    select sort_at as "sortAt", ${TIE}, rkey, subject_actor as id, ${sql.raw(didOf('e.subject_actor'))} as did,
      case when (
        select kind from named_record where (actor, collection, rkey) = (${owner}, ${idOf('list')}, split_part(${key}, '/', 2))
      ) = ${PURPOSE.referencelist} then ${sql.raw(hasEdge('e.subject_actor', 'optOut', 'e.actor', 'e.subject_key'))} else false end as "optedOut"
    from first_edge e where actor = ${owner} and collection = ${idOf('listItem')} and subject_key = ${key} and ${isNotTakenDown('listItem')}`
}

export function listMembers({ db, viewer }: Reading, uri: string, page: PageRequest) {
  const list = recordSubject(uri)
  if (!list) return NO_PAGE
  const rows = sql`
    select * from (${membersOf(actorId(list.did), sql`${list.key}`)}) member where ${viewer?.did === list.did} or not "optedOut"`
  return readPage<Member>(db, rows, page)
}

const givenLists = (uris: string[]) =>
  unnest(uris, {
    list: ['text', (uri) => uri],
    owner: ['text', authorOf],
    key: ['text', (uri) => recordSubject(uri)?.key],
  })

export async function newestMembers({ db, viewer }: Reading, lists: string[]) {
  if (lists.length === 0) return []
  const { rows } = await sql<Member & { list: string; followers: number }>`
    select list, newest.*, coalesce((select followers from actor_count where actor = newest.id), 0) as followers
    from ${givenLists(lists)}, lateral (select id from actor where did = owner offset 0) a, lateral (
      select * from (${membersOf(sql`a.id`, sql`given.key`)}) member where owner = ${viewer?.did ?? ''} or not "optedOut"
      order by "sortAt" desc, tie desc limit ${NEWEST_MEMBERS}
    ) newest
  `.execute(db)
  return rows
}

/** The account's list item in each of these lists that it is on, by list URI. */
export async function membershipsOf(
  db: Database,
  did: string,
  lists: string[],
): Promise<Map<string, Member>> {
  const { rows } = await sql<{ list: string; rkey: string | null }>`
    select list, ${sql.raw(edgeKey('a.id', 'listItem', 'member.id', 'given.key'))} as rkey
    from ${givenLists(lists)}, (select ${actorId(did)} as id offset 0) member, lateral (select id from actor where did = owner offset 0) a
  `.execute(db)
  return new Map(rows.flatMap(({ list, rkey }) => (rkey ? [[list, { rkey, did, optedOut: false }]] : [])))
}

/** An account's lists, feed generators or starter packs. */
export async function createdBy(
  db: Database,
  did: string,
  kind: 'list' | 'generator' | 'starterPack',
  page: PageRequest,
  purposes?: string[],
) {
  const rows = sql`
    select sort_at as "sortAt", ${TIE}, rkey from named_record
    where actor = ${actorId(did)} and collection = ${idOf(kind)} and ${purposes ? sql`kind = any(${purposes})` : sql`true`}`
  const { items, next } = await readPage(db, rows, page)
  return { items: items.map(({ rkey }) => uriOf(did, kind, rkey)), next }
}

/** The lists that the viewer blocks or mutes, the most recently created list first. */
export async function subscribedLists(
  db: Database,
  viewer: Viewer,
  how: 'block' | 'mute',
  page: PageRequest,
) {
  const subjects =
    how === 'block'
      ? sql`select distinct subject_actor, subject_key from edge where actor = ${viewer.id} and collection = ${idOf('listBlock')}`
      : sql`select subject_actor, subject_key from mute where actor = ${viewer.id} and subject_key <> ''`
  const rows = sql`
    select sort_at as "sortAt", ${TIE}, rkey, ${sql.raw(didOf('list.actor'))} as did
    from (${subjects}) chosen, lateral (
      select * from named_record where (actor, collection, rkey) = (subject_actor, ${idOf('list')}, split_part(subject_key, '/', 2)) offset 0
    ) list`
  const { items, next } = await readPage<{ did: string }>(db, rows, page)
  return { items: items.map(({ did, rkey }) => uriOf(did, 'list', rkey)), next }
}
