// The operator declares fields, and workers make the indexes on `record` agree with the declarations.
import { hash } from 'node:crypto'
import { type Database, sessionLock } from '@skyweir/db'
import type { Catalog } from '@skyweir/lexicons'
import { BadRequest, findScalar, MAX_INDEXED_FIELDS, sortKeyAt } from '@skyweir/query'
import { sql } from 'kysely'
import type { LexiconRegistry } from './registry.ts'
import { addIndexedFields, type IndexedFields, readIndexedFields } from './tables.ts'

const PREFIX = 'record_by_field_'

export interface FieldIndex {
  nsid: string
  fields: string[]
  /** An index is `unused` while the lexicon lacks one of its fields. */
  state: 'building' | 'ready' | 'unused'
}

export async function declareIndex(
  db: Database,
  registry: LexiconRegistry,
  nsid: string,
  fields: string[],
): Promise<void> {
  await registry.refresh()
  const { catalog, builtIn } = registry
  if (!catalog.record(nsid)) throw new BadRequest(`${nsid} has no record lexicon: register one first`)
  if (builtIn.get(nsid)?.edgeTo)
    throw new BadRequest(`${nsid} is already indexed by subject, author and time, and takes no other index`)
  if (fields.length > MAX_INDEXED_FIELDS || new Set(fields).size < fields.length) {
    throw new BadRequest(`an index takes 1 to ${MAX_INDEXED_FIELDS} different fields`)
  }
  const unknown = fields.find((name) => !findScalar(catalog, nsid, name))
  if (unknown !== undefined)
    throw new BadRequest(`"${unknown}" is not a string, integer or boolean of ${nsid}`)
  await addIndexedFields(db, nsid, fields)
}

export async function readFieldIndexes(db: Database, catalog: Catalog): Promise<FieldIndex[]> {
  const built = await readBuilt(db)
  return (await readIndexedFields(db)).map((declared) => {
    const name = definitionOf(db, catalog, declared)?.name
    return {
      nsid: declared.nsid,
      fields: declared.fields,
      state: !name ? 'unused' : built.get(name) ? 'ready' : 'building',
    }
  })
}

/** Builds or drops one index, without blocking writes. Returns its name, or undefined if there is nothing to do. */
export async function reconcileIndexes(
  db: Database,
  registry: LexiconRegistry,
  signal: AbortSignal,
): Promise<string | undefined> {
  await registry.refresh()
  if (!(await nextStep(db, registry.catalog))) return undefined
  return db.connection().execute(async (connection) => {
    const lock = sessionLock('fieldIndexes')
    if (!(await lock.take(connection))) return undefined
    const { rows } = await sql<{ pid: number }>`select pg_backend_pid() as pid`.execute(connection)
    // On shutdown the build is cancelled. The next worker drops the half-built index and starts again.
    const cancelling = setInterval(() => {
      if (signal.aborted) sql`select pg_cancel_backend(${rows[0]?.pid})`.execute(db).catch(() => {})
    }, 200)
    try {
      const step = await nextStep(connection, registry.catalog)
      await step?.statement.execute(connection)
      return step?.name
    } finally {
      clearInterval(cancelling)
      await lock.release(connection)
    }
  })
}

async function nextStep(db: Database, catalog: Catalog) {
  const declared = await readIndexedFields(db)
  const wanted = declared.flatMap((fields) => definitionOf(db, catalog, fields) ?? [])
  const built = await readBuilt(db)
  for (const [name, isValid] of built) {
    if (!isValid || !wanted.some((index) => index.name === name))
      return { name, statement: sql`drop index concurrently if exists ${sql.id(name)}` }
  }
  const missing = wanted.find(({ name }) => !built.has(name))
  return (
    missing && {
      name: missing.name,
      statement: sql`create index concurrently ${sql.id(missing.name)} ${missing.definition}`,
    }
  )
}

/**
 * An index is named by a hash of its definition, so a change to a field's type or the collection's id gives a new
 * index.
 */
function definitionOf(db: Database, catalog: Catalog, { nsid, fields, collection }: IndexedFields) {
  const scalars = fields.flatMap((name) => findScalar(catalog, nsid, name) ?? [])
  if (scalars.length < fields.length) return undefined
  const definition = sql`on record (${sql.join(scalars.map((scalar) => sql`(${sortKeyAt(scalar)})`))}, indexed_at, actor, rkey)
    where collection = ${sql.lit(collection)} and cid is not null and invalid is null`
  return { name: PREFIX + hash('sha256', definition.compile(db).sql).slice(0, 16), definition }
}

/** The indexes that exist, by name, and whether each is valid. An interrupted build leaves one that is not. */
async function readBuilt(db: Database): Promise<Map<string, boolean>> {
  const { rows } = await sql<{ relname: string; indisvalid: boolean }>`
    select relname, indisvalid from pg_index join pg_class on pg_class.oid = indexrelid
    where indrelid = 'record'::regclass and starts_with(relname, ${PREFIX})
  `.execute(db)
  return new Map(rows.map(({ relname, indisvalid }) => [relname, indisvalid]))
}
