import { type Database, unnest } from '@skyweir/db'
import { sql } from 'kysely'
import type { FormerIds } from '../collection.ts'
import { KEY_COLUMNS, type RecordKey } from './row.ts'

/**
 * For keys of a collection that is being promoted: moves any record or tombstone from the former id to the key's own,
 * so that a write can be compared with it. The caller holds the authors' locks. Links and search terms are dropped, and
 * the record has no edge and counts for nothing until it is replaced or the promotion reaches it.
 */
export async function moveRecords(tx: Database, keys: RecordKey[], formerIds: FormerIds): Promise<void> {
  const moving = formerIds.size > 0 ? keys.filter((key) => formerIds.has(key.collection)) : []
  if (moving.length === 0) return
  const given = unnest(moving, { ...KEY_COLUMNS, former: ['int4', (key) => formerIds.get(key.collection)] })
  const isFormer = sql`(stored.actor, stored.collection, stored.rkey) = (given.actor, given.former, given.rkey)`
  await sql`
    with given as (select * from ${given}),
    links as (delete from link stored using given where ${isFormer}),
    names as (delete from named_record stored using given where ${isFormer})
    update record stored set collection = given.collection from given where ${isFormer}
  `.execute(tx)
}
