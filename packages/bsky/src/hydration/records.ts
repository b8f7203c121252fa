import { COLLECTION, unnest } from '@skyweir/db'
import { parseRecordUri } from '@skyweir/protocol'
import { sql } from 'kysely'
import { edgeKey, isNotInactive } from '../edge-sql.ts'
import type { Reading } from '../reading.ts'
import { NSID } from '../records.ts'
import { type Stored, sortTime } from './actors.ts'

const WEEK_MS = 7 * 86_400_000

/** A list, feed generator, starter pack, labeler or gate, with its counts and the viewer's state. */
export interface Described<Value> extends Stored<Value> {
  /** Whether its author is active. */
  isVisible: boolean
  likes: number
  members: number
  joinedThisWeek: number
  /** The rkeys of the viewer's like, list block and opt-out of this record. */
  like: string | null
  listBlock: string | null
  optOut: string | null
  muted: boolean
  /** Whether the viewer is on this list. Set even if the list is deleted, since threadgates go by its items. */
  hasViewer: boolean
}

const ifList = (value: string) => `case when given.nsid = '${NSID.list}' and me.id > 0 then ${value} end`

const COLUMNS = sql.raw(`
  r.cid, r.value as record, r.indexed_at as "sortAt", a.active as "isVisible",
  coalesce(n.likes, 0) as likes, coalesce(n.members, 0) as members,
  case when r.collection = ${COLLECTION.starterPack} and n.members > 0 then (
    select count(*) from edge e where e.subject_actor = a.id and e.collection = ${COLLECTION.profile}
      and e.subject_key = a.key and least(e.created_at, e.indexed_at) > me.week_ago and ${isNotInactive('e.actor')}
  ) else 0 end as "joinedThisWeek",
  case when n.likes > 0 then ${edgeKey('me.id', 'like', 'a.id', 'a.key')} end as "like",
  ${ifList(edgeKey('me.id', 'listBlock', 'a.id', 'a.key'))} as "listBlock",
  ${ifList(edgeKey('me.id', 'optOut', 'a.id', 'a.key'))} as "optOut",
  ${ifList('(select true from mute where (actor, subject_key, subject_actor) = (me.id, a.key, a.id))')} is not null as muted,
  coalesce(${ifList('has_member(a.id, a.key, me.id)')}, false) as "hasViewer"`)

export async function loadRecords({ db, viewer }: Reading, uris: string[]) {
  const wanted = uris.flatMap((uri) => {
    const parts = parseRecordUri(uri)
    return parts ? [{ uri, ...parts }] : []
  })
  if (wanted.length === 0) return new Map<string, Described<object>>()
  const { rows } = await sql<Described<object> & { index: number }>`
    select index, ${COLUMNS}
    from ${unnest(wanted, {
      did: ['text', ({ did }) => did],
      nsid: ['text', ({ collection }) => collection],
      rkey: ['text', ({ rkey }) => rkey],
    })},
    (select ${viewer?.id ?? 0}::bigint as id, ${Date.now() - WEEK_MS}::bigint as week_ago) me,
    lateral (select id, active, given.nsid || '/' || given.rkey as key from actor where did = given.did offset 0) a
    left join lateral (select * from record_count where (actor, key) = (a.id, a.key) offset 0) n on true
    left join lateral (
      select * from record
      where (actor, collection, rkey) = (a.id, (select id from collection where nsid = given.nsid), given.rkey)
        and cid is not null and invalid is null offset 0
    ) r on true
  `.execute(db)
  return new Map(
    rows.map((row) => [
      wanted[row.index - 1]?.uri ?? '',
      { ...row, sortAt: sortTime(row.record ?? {}, row.sortAt) },
    ]),
  )
}
