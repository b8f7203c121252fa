import { idsOf } from '@skyweir/db'
import type { RecordUri } from '@skyweir/protocol'
import { getRecords, isShown } from '@skyweir/store'
import { sql } from 'kysely'
import { among, type ExportQuery, type Table } from './table.ts'

type Found = Omit<RecordUri, 'collection'> & { labels: object[] }

const COLUMNS = {
  uri: 'text',
  did: 'text',
  rkey: 'text',
  cid: 'text',
  indexed_at: 'time',
  text: 'text',
  record: 'json',
  invalid: 'text',
  labels: 'json',
} as const

/**
 * One collection's visible records. `since` and `until` go by the earlier of `createdAt` and the indexing
 * time.
 */
export function recordsTable(
  collection: string,
  { labels, labelers, since, until }: ExportQuery,
): Table<Found> {
  const id = sql`(select id from collection where nsid = ${collection})`
  const within = (createdAt: string) =>
    since || until
      ? sql`least(${sql.raw(createdAt)}, indexed_at) between ${since?.getTime() ?? Number.MIN_SAFE_INTEGER}
          and ${(until?.getTime() ?? Number.MAX_SAFE_INTEGER) - 1}`
      : sql`true`
  const labelsOf = sql`label_in_force where a.labelled and uri = 'at://' || a.did || ${`/${collection}/`} || r.rkey`
  const isChosen =
    labels.length + labelers.length > 0
      ? sql`exists (select from ${labelsOf} and ${among('val', labels)} and ${among('src', labelers)})`
      : sql`true`
  const keys = sql`
    select a.did, r.rkey, r.indexed_at,
      (select coalesce(json_agg(json_build_object('src', src, 'val', val)), '[]') from ${labelsOf}) as labels
    from (
      select actor, rkey, indexed_at from record
      where collection in ${idsOf(collection)} and cid is not null and ${within("as_datetime(field_of(value, '{createdAt}'))")}
      union all
      select actor, rkey, indexed_at from edge where collection = ${id} and rev is not null and ${within('created_at')}
    ) r join actor a on a.id = r.actor where ${isShown('r', id)} and ${isChosen}`
  return {
    columns: COLUMNS,
    keys,
    query: sql`${keys} order by indexed_at, did, rkey`,
    async complete(db, page) {
      const records = await getRecords(
        db,
        page.map(({ did, rkey }) => ({ did, collection, rkey })),
      )
      const labelsAt = new Map(page.map(({ did, rkey, labels }) => [`${did} ${rkey}`, labels]))
      return records.map(({ uri, did, rkey, cid, indexedAt, value, invalid }) => ({
        uri,
        did,
        rkey,
        cid,
        indexed_at: new Date(indexedAt),
        text: typeof value.text === 'string' ? value.text : null,
        record: value,
        invalid,
        labels: labelsAt.get(`${did} ${rkey}`),
      }))
    },
  }
}
