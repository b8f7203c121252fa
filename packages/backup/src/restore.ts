import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { applyMigrations, type Database, endGeneration, isRowError, readMigrations } from '@skyweir/db'
import { startSweep } from '@skyweir/fetch-request'
import { OperatorError } from '@skyweir/runtime'
import { kindNamed, listSources } from '@skyweir/source'
import { sql } from 'kysely'
import { from as copyFrom } from 'pg-copy-streams'
import type { BackupOptions, Summary } from './back-up.ts'
import { BackupReader, BadBackup, Heading } from './format.ts'
import {
  copyTarget,
  openSession,
  readApplied,
  readSequences,
  readTables,
  type Session,
  type Table,
} from './session.ts'

export interface RestoreOptions extends BackupOptions {
  /** Allows a database that already holds an index. */
  replace: boolean
}

/**
 * Loads the rows under the migrations that they had. It then finishes any steps that were unfinished at the backup, and
 * applies the later migrations. It is one transaction.
 */
export async function restore(input: Readable, options: RestoreOptions): Promise<Summary> {
  const reader = new BackupReader(input)
  try {
    const { createdAt, migrations } = await reader.header()
    const known = await readMigrations()
    for (const [name, sha256] of Object.entries(migrations)) {
      if (known.get(name)?.sha256 !== sha256)
        throw new BadBackup(
          `it has migration ${name}, from a newer or another Skyweir. Restore it with that one`,
        )
    }

    await using session = await openSession(options.url, options.signal)
    const { client, db } = session
    await client.query('begin')
    await assertFree(db, migrations, options.replace)
    await applyMigrations(db, Object.keys(migrations))
    const rows = await load(reader, session, options)
    await applyMigrations(db)
    await endGeneration(db)
    // A relay sends again what came after the backup, but not every kind of source can.
    const kinds = (await listSources(db)).map(({ kind }) => kindNamed(kind))
    const lossy = kinds.find(({ bringsRepos, canResend }) => bringsRepos && !canResend)
    if (lossy)
      await startSweep(db, `a backup was restored, and ${lossy.title} does not send again what came after it`)
    await sql`analyze ${nameList(await readTables(db))}`.execute(db)
    await client.query('commit')
    return { createdAt, rows }
  } finally {
    await reader.close()
  }
}

async function assertFree(db: Database, migrations: Record<string, string>, replace: boolean): Promise<void> {
  const others = await sql`
    select from pg_stat_activity where datname = current_database() and application_name = 'skyweir'
  `.execute(db)
  if (others.rows.length > 0)
    throw new OperatorError('Skyweir is connected to this database. Stop every role and consumer first.')
  const applied = Object.keys(await readApplied(db))
  if (applied.length === 0) return
  if (applied.some((name) => !(name in migrations)))
    throw new OperatorError(
      'This database was set up by a later Skyweir than the backup was. Restore into an empty one, and name that in DATABASE_URL.',
    )
  const held =
    await sql`select where exists (select from actor) or exists (select from lexicon) or exists (select from webhook)`.execute(
      db,
    )
  if (held.rows.length > 0 && !replace)
    throw new OperatorError('This database already holds an index. Add --replace to discard that.')
}

async function load(
  reader: BackupReader,
  { client, db }: Session,
  { onTable }: RestoreOptions,
): Promise<number> {
  const tables = await readTables(db)
  await sql`truncate ${nameList(tables)}`.execute(db)
  const unloaded = new Map(tables.map((table) => [table.table, table]))
  let rows = 0
  for (const index of tables.keys()) {
    onTable(index, tables.length)
    const heading = await reader.line(Heading)
    const table = unloaded.get(heading.table)
    if (!table)
      throw new BadBackup(`it is damaged: the table ${JSON.stringify(heading.table)} is out of place`)
    unloaded.delete(table.table)
    await withoutIndexes(db, table, async () => {
      const copy = client.query(copyFrom(`copy ${copyTarget(heading)} from stdin`))
      await pipeline(reader.rows(), copy).catch((error) => {
        throw isRowError(error)
          ? new BadBackup(`it is damaged in the table ${table.table}: ${error.message}`)
          : error
      })
      rows += copy.rowCount
    })
  }
  const trailer = await reader.trailer()
  for (const { name, value } of await readSequences(db, tables)) {
    // Never backwards: `setval` would stand even if the transaction failed.
    const saved = trailer.sequences[name] ?? 0
    if (saved > (value ?? 0)) await sql`select setval(${name}, ${saved})`.execute(db)
  }
  return rows
}

/** An index is built far faster at the end than row by row. Those behind a constraint stay. */
async function withoutIndexes(db: Database, { table }: Table, fill: () => Promise<void>): Promise<void> {
  const { rows } = await sql<{ name: string; definition: string }>`
    select indexrelid::regclass::text as name, pg_get_indexdef(indexrelid) as definition from pg_index
    where indrelid = ${table}::regclass and not exists (select from pg_constraint where conindid = indexrelid)
  `.execute(db)
  for (const { name } of rows) await sql`drop index ${sql.raw(name)}`.execute(db)
  await fill()
  for (const { definition } of rows) await sql.raw(definition).execute(db)
}

function nameList(tables: Table[]) {
  return sql.join(tables.map(({ table }) => sql.id(table)))
}
