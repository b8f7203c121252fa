import type { RecordValue } from '@skyweir/protocol'
import { sql } from 'kysely'
import { among, type ExportQuery, type Table } from './table.ts'

interface Copy {
  isSubject: boolean
  did: string
  handle: string | null
  state: 'captured' | 'changed' | 'deleted' | 'waiting' | 'missing'
  cid: string | null
  value: RecordValue | null
  path: string
  blobs: object[] | null
}

type Found = { copies: Copy[] | null }

const COLUMNS = {
  src: 'text',
  uri: 'text',
  cid: 'text',
  val: 'text',
  neg: 'boolean',
  created_at: 'time',
  expires_at: 'time',
  did: 'text',
  handle: 'text',
  state: 'text',
  record_cid: 'text',
  text: 'text',
  record: 'json',
  blobs: 'json',
  profile: 'json',
  profile_blobs: 'json',
} as const

/** The labels in force, or with `history` every label and negation, each with what was captured for it. */
export function labelsTable(
  { labels, labelers, since, until }: ExportQuery,
  { history, keepsDeleted }: { history: boolean; keepsDeleted: boolean },
): Table<Found> {
  const keys = sql`
    select * from ${sql.table(history ? 'label_history' : 'labels')}
    where ${among('val', labels)} and ${among('src', labelers)}
      and created_at >= ${since ?? '-infinity'} and created_at < ${until ?? 'infinity'}`
  // Check here whether the record still exists, since no hydrator may have processed its deletion yet.
  const copies = sql`
    select is_subject as "isSubject", a.did, (select handle from identity where actor = a.id), c.path, c.cid, r.value,
      case when c.cid is null then case when exists (
          select from fetch_request w where (w.actor, w.kind, w.path, w.state) = (c.actor, 'capture', c.path, 'waiting')
        ) then 'waiting' else 'missing' end
        when r.value is null or not stands then 'deleted' when labelled_cid <> c.cid then 'changed' else 'captured' end as state,
      (select json_agg(to_jsonb(b) - 'did' order by place) from unnest(r.blobs) with ordinality held (cid, place),
        lateral (select * from blobs where did = a.did and cid = held.cid offset 0) b) as blobs
    from capture c join actor a on a.id = c.actor
    cross join lateral (select is_stored(c.actor, c.path) as stands offset 0) live
    left join captured_record r on (r.actor, r.path, r.cid) = (c.actor, c.path, c.cid) and r.value is not null
      and (stands or is_kept or ${keepsDeleted})
    where c.event = seq`
  return {
    columns: COLUMNS,
    keys,
    query: sql`select *, (select json_agg(copy) from (${copies}) copy) as copies from (${keys} order by seq) label`,
    complete: (_db, page) => page.map(toRow),
  }
}

function toRow({ copies, ...label }: Found) {
  const subject = copies?.find(({ isSubject }) => isSubject)
  const profile = copies?.find(({ path }) => path === 'app.bsky.actor.profile/self')
  const text = subject?.value?.text ?? subject?.value?.description
  return {
    neg: false,
    ...label,
    did: subject?.did,
    handle: subject?.handle,
    state: subject?.state,
    record_cid: subject?.cid,
    text: typeof text === 'string' ? text : null,
    record: subject?.value,
    blobs: subject?.blobs,
    profile: profile?.value,
    profile_blobs: profile?.blobs,
  }
}
