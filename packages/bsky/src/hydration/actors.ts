import { COLLECTION, unnest } from '@skyweir/db'
import { parseDatetime } from '@skyweir/protocol'
import { hasWholeRepo } from '@skyweir/scope'
import { sql } from 'kysely'
import { blockingList, didOf, edgeKey } from '../edge-sql.ts'
import type { Reading } from '../reading.ts'
import type { Records } from '../records.ts'
import {
  type Details,
  detailsColumn,
  KNOWN_FOLLOWS_BUDGET,
  MIN_KNOWN_FOLLOWS,
  NO_DETAILS,
} from './details.ts'

/** The collections with one record for each account, at the rkey `self`, that a profile view shows. */
const OWN = [
  'profile',
  'status',
  'chatDeclaration',
  'notificationDeclaration',
  'germDeclaration',
  'labeler',
] as const

export interface Stored<Value> {
  cid: string
  record: Value
  sortAt: number
}

export type Actor = { [K in (typeof OWN)[number]]?: Stored<Records[K]> } & {
  did: string
  handle: string | null
  /** The account's status, such as `deactivated`, or null if the account is active. */
  hiddenAs: string | null
  /** Whether the account or any of its records may have a label or a takedown. */
  labelled: boolean
  /** The index has no profile record, but the account may have written one before indexing began. */
  lacksProfile: boolean
  verifications: (Stored<Records['verification']> & { issuer: string; rkey: string })[]
  relation: Relation
  /** Loaded only for a detailed profile. */
  details?: Details
}

/** The viewer's follows, blocks and mutes with an account. Records are given by rkey, and lists by URI. */
export interface Relation {
  following?: string | null
  followedBy?: string | null
  blocking?: string | null
  blockedBy?: string | null
  blockingByList?: string | null
  blockedByList?: string | null
  mutedByList?: string | null
  mute?: { reposts: boolean; quotes: boolean } | null
}

type Row = Relation & {
  index: number
  handle: string | null
  hiddenAs: string | null
  labelled: boolean
  lacksProfile: boolean
  own: [collection: number, cid: string, indexedAt: number, value: never][] | null
  verifications?: Actor['verifications'] | null
  details?: Details | null
}

const KIND_BY_ID = new Map(OWN.map((kind) => [COLLECTION[kind] as number, kind]))

const COLUMNS = sql.raw(`
  a.labelled, (select handle from identity where actor = a.id),
  case when not a.active then coalesce(a.status, 'deactivated') end as "hiddenAs",
  own, case when knows_profile then false
    else not (select ${hasWholeRepo('actor')} from actor where id = a.id) end as "lacksProfile"`)

const OWN_RECORDS = sql.raw(`
  select json_agg(json_build_array(collection, cid, indexed_at, value)) filter (where cid is not null and invalid is null) as own,
    bool_or(collection = ${COLLECTION.profile}) as knows_profile
  from record where actor = a.id and collection = any('{${[...KIND_BY_ID.keys()]}}') and rkey = 'self'`)

export function relationColumns(anyList: boolean): string {
  return `
    ${edgeKey('me.id', 'follow', 'a.id')} as following, ${edgeKey('a.id', 'follow', 'me.id')} as "followedBy",
    ${edgeKey('me.id', 'block', 'a.id')} as blocking, ${edgeKey('a.id', 'block', 'me.id')} as "blockedBy",
    ${blockingList('me.id', 'a.id', anyList)} as "blockingByList", ${blockingList('a.id', 'me.id', anyList)} as "blockedByList"`
}

const VIEWER_COLUMNS = sql.raw(`, ${relationColumns(false)},
  case when exists (select from mute where actor = me.id and subject_key <> '') then muting_list(me.id, a.id) end as "mutedByList",
  (select json_build_object('reposts', only_reposts, 'quotes', only_quotes) from mute
    where (actor, subject_key, subject_actor) = (me.id, '', a.id))  as mute`)

const VERIFICATIONS = sql.raw(`, (
  select json_agg(json_build_object('issuer', ${didOf('e.actor')}, 'rkey', e.rkey, 'sortAt', e.sort_at, 'record',
    (select value from record r where (r.actor, r.collection, r.rkey) = (e.actor, e.collection, e.rkey))) order by e.sort_at)
  from first_edge e
  where e.subject_actor = a.id and e.collection = ${COLLECTION.verification} and e.subject_key = ''
    and (select active and did = any(me.verifiers) from actor where id = e.actor)
) as verifications`)

const NOTHING = sql``

/** Loads the accounts that the index knows, active or not. Deleted accounts are left out. */
export async function loadActors(
  { db, viewer, site }: Reading,
  dids: string[],
  isDetailed: boolean,
): Promise<Actor[]> {
  const most = Math.max(Math.floor(KNOWN_FOLLOWS_BUDGET / dids.length), MIN_KNOWN_FOLLOWS)

  const { rows } = await sql<Row>`
    select index, ${COLUMNS} ${viewer ? VIEWER_COLUMNS : NOTHING} ${site.verifiers.length > 0 ? VERIFICATIONS : NOTHING}
      ${isDetailed ? detailsColumn(viewer !== undefined) : NOTHING}
    from ${unnest(dids, { did: ['text', (did) => did] })},
    (select ${viewer?.id ?? 0}::bigint as id, ${site.verifiers}::text[] as verifiers, ${most}::bigint as most) me,
    lateral (select id, active, status, labelled from actor where did = given.did offset 0) a, lateral (${OWN_RECORDS}) records
    where a.active or (not a.active and coalesce(a.status, '') <> 'deleted')
  `.execute(db)
  return rows.map((row) => {
    const did = dids[row.index - 1] ?? ''
    // Following, muting or blocking oneself has no effect.
    const relation = did === viewer?.did ? {} : row
    const actor: Actor = {
      did,
      handle: row.handle,
      hiddenAs: row.hiddenAs,
      labelled: row.labelled,
      lacksProfile: row.lacksProfile,
      verifications: row.verifications ?? [],
      relation,
    }
    if (isDetailed) actor.details = row.details ?? NO_DETAILS
    for (const [collection, cid, indexedAt, record] of row.own ?? []) {
      const kind = KIND_BY_ID.get(collection)
      if (kind) actor[kind] = { cid, record, sortAt: sortTime(record, indexedAt) }
    }
    return actor
  })
}

export function sortTime({ createdAt }: { createdAt?: unknown }, indexedAt: number): number {
  return Math.min(parseDatetime(createdAt) ?? indexedAt, indexedAt)
}
