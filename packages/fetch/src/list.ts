import { isValidRecordKey } from '@atproto/syntax'
import { NSID } from '@skyweir/bsky'
import { COLLECTION, type Database } from '@skyweir/db'
import { eachInSlices, type Ingest } from '@skyweir/indexer'
import { formatCid, formatRecordUri, readRecord, walkMst } from '@skyweir/protocol'
import { stores } from '@skyweir/scope'
import { sql } from 'kysely'
import type { ProvenWriter } from './proven-writer.ts'
import { downloadRepo } from './repo/download.ts'
import { openExport } from './repo/export.ts'
import type { Asking, Proven, RepoReader } from './repo-reader.ts'

const ITEMS_AT_ONCE = 2500

export interface ListFetch {
  ingest: Ingest
  writer: ProvenWriter
  reader: RepoReader
  asking: Asking
  depth: number
  /** How many earlier tries failed. */
  failures?: number
  /** Limits how many repo downloads run at once. The default is no limit. */
  whenFree?: (download: () => Promise<void>) => Promise<void>
}

/**
 * Makes the index's items of a list equal to its owner's. A PDS can only list all of an account's list items,
 * whatever list they are in. If they fit on one page, those that differ are proven. Otherwise the whole repo
 * is downloaded.
 */
export async function fetchListItems(fetch: ListFetch, rkey: string): Promise<void> {
  const { ingest, writer, reader, depth, whenFree = (download) => download() } = fetch
  const { did } = reader.source
  if (!stores(await writer.filter(), NSID.listItem)) return
  const list = formatRecordUri({ did, collection: NSID.list, rkey })
  const stored = await storedItems(ingest.context.db, did, rkey)
  const { records, cursor } = await reader.list(NSID.listItem)
  if (cursor !== undefined) return whenFree(() => takeFromExport(fetch, list, stored))
  const listed = new Set(records.filter(({ value }) => value.list === list).map((item) => item.rkey))
  const changed = [...listed.symmetricDifference(stored)].sort()
  const proven = await reader.prove(changed.map((key) => ({ collection: NSID.listItem, rkey: key })))
  const kept = proven.filter(({ rkey, content }) => stored.has(rkey) || content?.value.list === list)
  await writer.write(did, kept, depth, { deletes: true })
}

async function takeFromExport(fetch: ListFetch, list: string, stored: Set<string>): Promise<void> {
  const { ingest, writer, reader, asking, depth, failures } = fetch
  const { did, pds } = reader.source
  await using file = await downloadRepo(ingest, pds, did, asking, failures)
  const verify = ingest.context.settings.VERIFY === 'full'
  const { car, rev, data } = await openExport(ingest, file, { did, verify })
  const [prefix, collection] = [`${NSID.listItem}/`, NSID.listItem]
  const gone = new Set(stored)
  const items: Proven[] = []
  await eachInSlices(walkMst(data, car), ({ key, value: cid }) => {
    const rkey = key.slice(prefix.length)
    if (!key.startsWith(prefix) || gone.delete(rkey) || !isValidRecordKey(rkey)) return
    try {
      const value = readRecord(car, cid)
      if (value.list === list)
        items.push({ collection, rkey, rev, content: { cid: formatCid(cid), value, cidIsHash: true } })
    } catch {
      // A record that cannot be read is in no list.
    }
  })
  for (const rkey of gone) items.push({ collection, rkey, rev, content: null })
  for (let start = 0; start < items.length; start += ITEMS_AT_ONCE)
    await writer.write(did, items.slice(start, start + ITEMS_AT_ONCE), depth, { deletes: true })
}

async function storedItems(db: Database, did: string, rkey: string): Promise<Set<string>> {
  const { rows } = await sql<{ rkey: string }>`
    select rkey from edge where actor = (select id from actor where did = ${did})
      and collection = ${sql.lit(COLLECTION.listItem)} and subject_key = ${`${NSID.list}/${rkey}`}
  `.execute(db)
  return new Set(rows.map((row) => row.rkey))
}
