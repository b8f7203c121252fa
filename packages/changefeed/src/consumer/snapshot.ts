import { type Database, keyedTransaction, MOVING } from '@skyweir/db'
import { matchesCollection } from '@skyweir/protocol'
import {
  EARLIEST,
  oldestFirst,
  readListed,
  readLogBounds,
  type StoredRecord,
  type TimeKey,
} from '@skyweir/store'
import { sql } from 'kysely'

const PAGE = 200

/** Collections are read in order of name, each from its oldest record. */
export interface SnapshotCursor {
  nsid: string
  key?: TimeKey
  /** The newest `indexed_at` when the collection's reading began. Later records come by the log, so that the snapshot ends. */
  until?: number
}

export interface SnapshotPage {
  /** The records are as they stood at this row of the change log. */
  head: number
  records: { record: StoredRecord; active: boolean; cursor: SnapshotCursor }[]
}

/** The next stored records of one share of the accounts. An empty page ends the snapshot. */
export function readSnapshot(
  db: Database,
  collections: string[],
  share: { part: number; of: number },
  after: SnapshotCursor,
): Promise<SnapshotPage> {
  const read = async (tx: Database) => {
    const { head } = await readLogBounds(tx)
    const known = await tx
      .selectFrom('collection')
      .selectAll()
      .where('nsid', '>=', after.nsid)
      .orderBy('nsid')
      .execute()
    for (const { id, nsid } of known.filter(({ nsid }) => matchesCollection(collections, nsid))) {
      if (nsid.endsWith(MOVING)) continue
      const formerId = known.find((other) => other.nsid === nsid + MOVING)?.id
      const { key = EARLIEST, until = await newestIn(tx, id, formerId) } = nsid === after.nsid ? after : {}
      const where = sql`actor % ${share.of} = ${share.part}`
      const next = oldestFirst({
        collection: id,
        formerId,
        after: key,
        until,
        limit: PAGE,
        tombstones: false,
        where,
      })
      const rows = await readListed<{ record: StoredRecord; actor: number; active: boolean | null }>(
        tx,
        sql`select *, (select active from actor where id = next.actor) from (${next}) next`,
      )
      if (rows.length === 0) continue
      const records = rows.map(({ record, actor, active }) => ({
        record,
        active: active === true,
        cursor: { nsid, until, key: [record.indexedAt, actor, record.rkey] satisfies TimeKey },
      }))
      return { head, records }
    }
    return { head, records: [] }
  }
  return keyedTransaction(db, read, { isolation: 'repeatable read' })
}

async function newestIn(tx: Database, collection: number, formerId = collection): Promise<number> {
  const { rows } = await sql<{ newest: number | null }>`select greatest(
    (select max(indexed_at) from record where collection = ${collection} and cid is not null),
    (select max(indexed_at) from record where collection = ${formerId} and cid is not null),
    (select max(indexed_at / 1000) * 1000 + 999 from edge where collection = ${collection}::integer and rev is not null)
  ) as newest`.execute(tx)
  return rows[0]?.newest ?? 0
}
