import { type Database, matches, readListed, readLogBounds, type StoredRecord } from '@skyweir/store'
import { sql } from 'kysely'

const PAGE = 200

type Key = [indexedAt: number, actor: number, rkey: string]

const START: Key = [Number.MIN_SAFE_INTEGER, 0, '']

/** Collections are read in order of name, each from its oldest record. */
export interface SnapshotCursor {
  nsid: string
  key?: Key
  /** When its newest record was indexed, as its reading began. Later ones are left to the log, or it might never end. */
  until?: number
}

export interface SnapshotPage {
  /** The records are as they stood at this row of the change log. */
  head: number
  records: { record: StoredRecord; active: boolean; cursor: SnapshotCursor }[]
}

/** The next stored records of one share of the accounts. None means that there are no more. */
export function readSnapshot(
  db: Database,
  collections: string[],
  share: { part: number; of: number },
  after: SnapshotCursor,
): Promise<SnapshotPage> {
  return db
    .transaction()
    .setIsolationLevel('repeatable read')
    .execute(async (tx) => {
      await sql`select set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true), set_config('jit', 'off', true)`.execute(
        tx,
      )
      const { head } = await readLogBounds(tx)
      const known = await tx
        .selectFrom('collection')
        .selectAll()
        .where('nsid', '>=', after.nsid)
        .orderBy('nsid')
        .execute()
      for (const { id, nsid } of known.filter(({ nsid }) => matches(collections, nsid))) {
        const { key = START, until = await newestIn(tx, id) } = nsid === after.nsid ? after : {}
        // `unit` is that of the time in the table's index.
        const next = (table: string, isRecord: string, unit: string) => sql`(
        select actor, collection, rkey, indexed_at from ${sql.table(table)}
        where collection = ${id}::integer and ${sql.raw(isRecord)} and actor % ${share.of} = ${share.part}
          and indexed_at ${sql.raw(unit)} between ${key[0]}::bigint ${sql.raw(unit)} and ${until}::bigint ${sql.raw(unit)} and indexed_at <= ${until}
          and (indexed_at, actor, rkey) > (${sql.join(key)})
        order by indexed_at ${sql.raw(unit)}, indexed_at, actor, rkey limit ${PAGE})`
        const rows = await readListed<{ record: StoredRecord; actor: number; active: boolean | null }>(
          tx,
          sql`
        select *, (select active from actor where id = either.actor)
        from (${next('record', 'cid is not null', '')} union all ${next('edge', 'rev is not null', '/ 1000')}) either
        order by indexed_at, actor, rkey limit ${PAGE}`,
        )
        if (rows.length === 0) continue
        const records = rows.map(({ record, actor, active }) => ({
          record,
          active: active === true,
          cursor: { nsid, until, key: [record.indexedAt, actor, record.rkey] satisfies Key },
        }))
        return { head, records }
      }
      return { head, records: [] }
    })
}

async function newestIn(tx: Database, collection: number): Promise<number> {
  const { rows } = await sql<{ newest: number | null }>`select greatest(
    (select max(indexed_at) from record where collection = ${collection} and cid is not null),
    (select max(indexed_at / 1000) * 1000 + 999 from edge where collection = ${collection}::integer and rev is not null)
  ) as newest`.execute(tx)
  return rows[0]?.newest ?? 0
}
