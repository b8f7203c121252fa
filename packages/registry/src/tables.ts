// The SQL for the tables `lexicon`, `registry`, `reindex` and `indexed_fields`.
import { type Database, lock, sharedLock, storableText } from '@skyweir/db'
import { sql } from 'kysely'

export interface StoredLexicon {
  nsid: string
  document: unknown
  source: string
}

export interface RegistryChange {
  put: StoredLexicon[]
  remove: string[]
  /** The collections whose stored records have to be looked at again. */
  reindex: string[]
}

export async function readRegistryVersion(db: Database): Promise<number> {
  return (await sql<{ version: number }>`select version from registry`.execute(db)).rows[0]?.version ?? 0
}

export async function readLexicons(db: Database): Promise<StoredLexicon[]> {
  return (await sql<StoredLexicon>`select nsid, document, source from lexicon order by nsid`.execute(db)).rows
}

/**
 * Whether the registry is at this version. A shared lock keeps it there until the transaction ends, so a change of
 * lexicons, and its reindexing, comes after every write that used the old ones.
 */
export async function isCurrent(tx: Database, version: number): Promise<boolean> {
  await sharedLock('lexicons').execute(tx)
  return (await readRegistryVersion(tx)) === version
}

/** Applies what `decide` returns in one transaction. If `decide` throws, nothing changes. */
export function changeLexicons<Change extends RegistryChange>(
  db: Database,
  decide: (stored: StoredLexicon[]) => Change,
): Promise<Change> {
  return db.transaction().execute(async (tx) => {
    await lock('lexicons').execute(tx)
    const change = decide(await readLexicons(tx))
    if (change.put.length + change.remove.length === 0) return change
    for (const { nsid, document, source } of change.put) {
      await sql`
        insert into lexicon (nsid, document, source) values (${nsid}, ${JSON.stringify(document)}, ${storableText(source, 500)})
        on conflict (nsid) do update set document = excluded.document, source = excluded.source, registered_at = now()
      `.execute(tx)
    }
    await sql`
      with lexicons as (delete from lexicon where nsid = any(${change.remove}))
      delete from indexed_fields where nsid = any(${change.remove})
    `.execute(tx)
    await queueReindexing(tx, change.reindex)
    return change
  })
}

/** Raises the registry's version, and starts these collections' jobs afresh. The caller holds the lexicons' lock. */
export async function queueReindexing(tx: Database, nsids: string[]): Promise<void> {
  await sql`
    with version as (update registry set version = version + 1)
    insert into reindex (nsid) select unnest(${nsids}::text[])
    on conflict (nsid) do update set cursor = null, done = 0, total = null
  `.execute(tx)
}

/** The collections that are being reindexed. A total is null until it has been counted. */
export async function readReindexing(db: Database) {
  const { rows } = await sql<{
    nsid: string
    done: number
    total: number | null
  }>`select nsid, done, total from reindex`.execute(db)
  return new Map(rows.map(({ nsid, ...progress }) => [nsid, progress]))
}

export interface IndexedFields {
  nsid: string
  fields: string[]
  /** The collection's id. */
  collection: number
}

export async function readIndexedFields(db: Database): Promise<IndexedFields[]> {
  const { rows } =
    await sql<IndexedFields>`select nsid, fields, id as collection from indexed_fields join collection using (nsid) order by nsid, fields`.execute(
      db,
    )
  return rows
}

export async function addIndexedFields(db: Database, nsid: string, fields: string[]): Promise<void> {
  await sql`
    with named as (insert into collection (nsid) values (${nsid}) on conflict do nothing)
    insert into indexed_fields (nsid, fields) values (${nsid}, ${fields}) on conflict do nothing
  `.execute(db)
}

/** False if there was no such declaration. */
export async function removeIndexedFields(db: Database, nsid: string, fields: string[]): Promise<boolean> {
  return (
    (
      await sql`delete from indexed_fields where nsid = ${nsid} and fields = ${fields} returning nsid`.execute(
        db,
      )
    ).rows.length > 0
  )
}
