import { type Database, idsOf, nsidOf, unnest } from '@skyweir/db'
import { formatRecordUri, type RecordUri, type RecordValue, recordCid } from '@skyweir/protocol'
import { type RawBuilder, sql } from 'kysely'
import type { Account } from './accounts.ts'
import { unpackEdge } from './packed-edge.ts'
import { isTakenDown } from './shown.ts'

export interface StoredRecord extends RecordUri {
  uri: string
  cid: string
  value: RecordValue
  indexedAt: number
  /** How the record breaks its lexicon, if it does. */
  invalid: string | null
}

type Row = { rkey: string; indexedAt: number; invalid: string | null } & (
  | { cid: string; value: RecordValue }
  | { cid: null; did: string; key: string; subjectHash: Buffer; via: Buffer; createdAt: number }
)

export async function getRecord(db: Database, account: Account, collection: string, rkey: string) {
  const [record] = await selectRecords(db, account, collection, sql`rkey = ${rkey}`, sql`limit 1`)
  return record
}

/** The records that exist, even if their accounts are inactive or they are taken down. */
export async function getRecords(db: Database, uris: RecordUri[]): Promise<StoredRecord[]> {
  if (uris.length === 0) return []
  const where = sql`actor = a.id and collection = c.id and rkey = given.rkey`
  const { rows } = await sql<Row & { index: number }>`
    select index, found.* from ${unnest(uris, {
      did: ['text', (uri) => uri.did],
      nsid: ['text', (uri) => uri.collection],
      rkey: ['text', (uri) => uri.rkey],
    })}, lateral (
      select stored.* from actor a, ${idsOf(sql`given.nsid`)} c, lateral (${eitherTable(where, sql``)} limit 1) stored
      where a.did = given.did limit 1
    ) found
  `.execute(db)
  return rows.map((row) => toRecord(uris[row.index - 1] as RecordUri, row))
}

/** Runs a query that selects `actor`, `collection` and `rkey`, and adds each row's `record` in the same statement. */
export async function readListed<Listed extends { record: StoredRecord }>(
  db: Database,
  keys: RawBuilder<unknown>,
): Promise<Listed[]> {
  const where = sql`actor = listed.actor and collection = listed.collection and rkey = listed.rkey`
  const { rows } = await sql<Row & { listed: Listed; author: string; nsid: string }>`
    select to_json(listed) as listed, (select did from actor where id = listed.actor) as author,
      ${nsidOf('listed.collection')} as nsid, found.*
    from (select *, row_number() over () as line from (${keys}) keys) listed, lateral (${eitherTable(where, sql``)} limit 1) found
    order by line
  `.execute(db)
  return rows.map((row) => ({
    ...row.listed,
    record: toRecord({ did: row.author, collection: row.nsid, rkey: row.rkey }, row),
  }))
}

/** By rkey, highest first unless `ascending`. */
export function listRecords(
  db: Database,
  account: Account,
  collection: string,
  { after, ascending, limit }: { after: string | undefined; ascending: boolean; limit: number },
): Promise<StoredRecord[]> {
  const filter = after === undefined ? sql`true` : sql`rkey ${sql.raw(ascending ? '>' : '<')} ${after}`
  const page = sql`order by rkey ${sql.raw(ascending ? 'asc' : 'desc')} limit ${limit}`
  return selectRecords(db, account, collection, filter, page)
}

/** Steps from one collection to the next in the index, so the size of the repo does not matter. */
export async function listCollections(db: Database, { id }: Account): Promise<string[]> {
  const next = (after: RawBuilder<unknown>) => sql`least(
    (select min(collection) from record where actor = ${id} and collection > ${after} and cid is not null),
    (select min(collection) from edge where actor = ${id} and collection > ${after})
  )`
  const { rows } = await sql<{ nsid: string }>`
    with recursive used (id) as (
      select ${next(sql`0`)} union all select ${next(sql`used.id`)} from used where id is not null
    )
    select distinct ${nsidOf('used.id')} as nsid from used where id is not null order by nsid
  `.execute(db)
  return rows.map((row) => row.nsid)
}

/** Leaves out records that are taken down. */
async function selectRecords(
  db: Database,
  { id, did }: Account,
  collection: string,
  filter: RawBuilder<unknown>,
  page: RawBuilder<unknown>,
): Promise<StoredRecord[]> {
  const where = sql`actor = ${id} and collection = c.id and ${filter}
    and (select not ${isTakenDown(sql`${`${collection}/`} || rkey`)} from actor where id = ${id})`
  const { rows } = await sql<Row>`
    select stored.* from ${idsOf(collection)} c, lateral (${eitherTable(where, page)} ${page}) stored ${page}
  `.execute(db)
  return rows.map((row) => toRecord({ did, collection, rkey: row.rkey }, row))
}

function eitherTable(where: RawBuilder<unknown>, page: RawBuilder<unknown>) {
  return sql`
    (select rkey, indexed_at as "indexedAt", invalid, cid, value,
      null as did, null as key, null as "subjectHash", null as via, null as "createdAt"
      from record where ${where} and cid is not null ${page})
    union all
    (select rkey, indexed_at, null, null, null, (select did from actor where id = subject_actor), subject_key,
      subject_hash, via, created_at from edge where ${where} and rev is not null ${page})`
}

function toRecord(uri: RecordUri, row: Row): StoredRecord {
  const { indexedAt, invalid } = row
  const value = row.cid === null ? unpackEdge(uri.collection, { ...row, subject: row }) : row.value
  return { ...uri, uri: formatRecordUri(uri), cid: row.cid ?? recordCid(value), value, indexedAt, invalid }
}
