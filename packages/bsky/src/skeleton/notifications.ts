// A page of notifications: the sources merged, and narrowed by the request and the viewer's preferences.
import type { AppBskyNotificationDefs } from '@atproto/api'
import { COLLECTION, type Database } from '@skyweir/db'
import { subjectUri } from '@skyweir/store'
import { sql } from 'kysely'
import { didOf, hasEdge } from '../edge-sql.ts'
import type { Viewer } from '../reading.ts'
import { type Kind, uriOf } from '../records.ts'
import {
  noticeSources,
  PREFERENCE_OF,
  type Reason,
  SOURCE_COLUMNS,
  type Source,
  tieOf,
} from './notice-sources.ts'
import { type Page, type PageRequest, paged, type Rows, type SortKey, toPage } from './page.ts'

/**
 * The most rows that one source reads for a page. If too few of them are wanted, the page ends there, short,
 * with a cursor. That happens when thousands of strangers like a post and the viewer wants likes only from
 * follows.
 */
const MAX_ROWS = 2000

const KIND_BY_ID = new Map(Object.entries(COLLECTION).map(([kind, id]) => [id as number, kind as Kind]))
const REASONS = Object.keys(PREFERENCE_OF) as Reason[]

export interface Notice extends SortKey {
  uri: string
  reason: string
  subject: string | undefined
  /** Whether this is a reply in a thread that has had a gate, so that the viewer may have hidden the reply. */
  mayBeHidden: boolean
}

export interface NoticeFilter {
  channels: AppBskyNotificationDefs.Preferences
  reasons?: string[]
  /** Only from accounts that the viewer follows. */
  priority: boolean
  /** Only from this time on. */
  from?: number
}

interface Row extends SortKey {
  did: string
  collection: number
  reason: string
  key: string | null
  mayBeHidden: boolean
  isWanted: boolean
  /** Whether the source reached its row limit here. This row is returned even if unwanted, to end the page. */
  isLast: boolean
}

const MAY_BE_HIDDEN = sql.raw(`
  case when reason = 'reply' then (
    select true from post p, gate g
    where (p.actor, p.rkey) = (notice.actor, notice.rkey) and (g.actor, g.rkey) = (p.root_actor, p.root_key) limit 1
  ) end is not null`)

/** The rows of a source that can be on the page. They are tested one by one, in order, until there are enough. */
function readSource(source: Source, viewer: Viewer, isWanted: Rows, from: number, page: PageRequest): Rows {
  const { rank, isNeeded, rows, test = sql`true`, maxRows = MAX_ROWS } = source
  const inOrder = paged(
    sql`select *, ${tieOf(rank)} as tie from (${rows}) n ${SOURCE_COLUMNS} where ${isNeeded} and "sortAt" >= ${from}`,
    { ...page, limit: maxRows - 1 },
  )
  return sql`(
    select * from (
      select "sortAt", tie, rkey, actor, collection, reason, key, ${isWanted} and ${test} as "isWanted",
        row_number() over (order by "sortAt" desc, tie desc, rkey desc rows unbounded preceding) = ${maxRows} as "isLast"
      from ${inOrder} n, (select ${viewer.id}::bigint as id) me
    ) tested where "isWanted" or "isLast"
    order by "sortAt" desc, tie desc, rkey desc limit ${page.limit + 1})`
}

export async function noticesOf(
  db: Database,
  viewer: Viewer,
  { channels, reasons, priority, from = Number.MIN_SAFE_INTEGER }: NoticeFilter,
  page: PageRequest,
): Promise<Page<Notice>> {
  const preferenceOf = (reason: Reason): { list: boolean; include?: string } =>
    channels[PREFERENCE_OF[reason]]
  const listed = REASONS.filter((reason) => preferenceOf(reason).list)
  const wanted = listed.filter((reason) => reasons?.includes(reason) ?? true)
  const fromAnyone = wanted.filter((reason) => !priority && preferenceOf(reason).include !== 'follows')
  const isWanted = sql`
    (reason = any(${fromAnyone}) or reason = any(${wanted}) and ${sql.raw(hasEdge('me.id', 'follow', 'n.actor'))})
    and (key is null or is_stored(me.id, key))
    and case when key is not null and exists (select from thread_mute where actor = me.id)
      then not had_muted(me.id, key, at) else true end`
  const each = noticeSources(viewer, { wanted, listed, from }, page).map((source) =>
    readSource(source, viewer, isWanted, from, page),
  )
  const { rows } = await sql<Row>`
    select *, ${sql.raw(didOf('notice.actor'))} as did, ${MAY_BE_HIDDEN} as "mayBeHidden"
    from ${paged(sql.join(each, sql` union all `), page)} notice
  `.execute(db)

  const end = rows.slice(0, page.limit).findIndex(({ isLast }) => isLast)
  const { items, next } = end < 0 ? toPage(rows, page) : { items: rows.slice(0, end + 1), next: rows[end] }
  const notices = items
    .filter((row) => row.isWanted)
    .map(({ did, collection, key, reason, mayBeHidden, sortAt, tie, rkey }) => ({
      uri: uriOf(did, KIND_BY_ID.get(collection) ?? 'post', rkey),
      subject: key === null ? undefined : subjectUri({ did: viewer.did, key }),
      reason,
      mayBeHidden,
      sortAt,
      tie,
      rkey,
    }))
  return { items: notices, next }
}
