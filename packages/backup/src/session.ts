import { type Database, readMigrations } from '@skyweir/db'
import { Kysely, PostgresDialect, type PostgresPoolClient, sql } from 'kysely'
import pg from 'pg'

/** One connection, which COPY uses as `client` and everything else as `db`, within the same transaction. */
export interface Session extends AsyncDisposable {
  client: pg.Client
  db: Database
}

export interface Table {
  table: string
  /** Without those that Postgres works out itself. */
  columns: string[]
}

/** Once the signal is aborted the connection is cut, which fails what is under way and rolls it back. */
export async function openSession(url: string, signal: AbortSignal): Promise<Session> {
  const types = new pg.TypeOverrides()
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const client = new pg.Client({ connectionString: url, types, application_name: 'skyweir backup' })
  // The statement that meets a broken connection reports it.
  client.on('error', () => {})
  await client.connect()
  signal.addEventListener('abort', () => client.connection.stream.destroy(), { once: true })
  // These make the text of a value the same on every server.
  await client.query(`set statement_timeout = 0; set idle_in_transaction_session_timeout = 0;
    set client_encoding = 'UTF8'; set datestyle = 'ISO'; set intervalstyle = 'postgres'; set extra_float_digits = 3`)
  const only = { query: client.query.bind(client), release() {} } as unknown as PostgresPoolClient
  const pool = { options: {}, connect: async () => only, end: async () => {} }
  return {
    client,
    db: new Kysely({ dialect: new PostgresDialect({ pool }) }),
    [Symbol.asyncDispose]: () => client.end(),
  }
}

/** The SHA-256 of each migration that the database has, by name. */
export async function readApplied(db: Database): Promise<Record<string, string>> {
  if ((await sql`select where to_regclass('skyweir_migration') is null`.execute(db)).rows.length > 0)
    return {}
  const { rows } = await sql<{
    name: string
    sha256: string
  }>`select * from skyweir_migration order by name`.execute(db)
  return Object.fromEntries(rows.map(({ name, sha256 }) => [name, sha256]))
}

/** The tables that the applied migrations have made, and not the operator's own. One that others refer to comes first. */
export async function readTables(db: Database): Promise<Table[]> {
  const applied = await readApplied(db)
  const names = [...(await readMigrations())].flatMap(([name, { quickPart }]) =>
    name in applied
      ? [...quickPart.matchAll(/^(?:create table|alter table \w+ rename to) (\w+)/gm)].map(
          ([, table]) => table,
        )
      : [],
  )
  const { rows } = await sql<Table>`
    select relname as table, array(
      select attname::text from pg_attribute
      where attrelid = pg_class.oid and attnum > 0 and not attisdropped and attgenerated = '' order by attnum
    ) as columns
    from pg_class where oid in (select to_regclass(name) from unnest(${names}::text[]) name) and relkind = 'r'
    order by exists (select from pg_constraint where conrelid = pg_class.oid and contype = 'f'), relname
  `.execute(db)
  return rows
}

/** The sequences that number these tables' rows, with their last values. */
export async function readSequences(db: Database, tables: Table[]) {
  const { rows } = await sql<{ name: string; value: number | null }>`
    select relname as name, pg_sequence_last_value(pg_class.oid) as value
    from pg_class join pg_depend on objid = pg_class.oid and classid = 'pg_class'::regclass
    where relkind = 'S' and refobjid = any(${tables.map(({ table }) => table)}::regclass[])
  `.execute(db)
  return rows
}

export function copyTarget({ table, columns }: Table): string {
  return `${pg.escapeIdentifier(table)} (${columns.map(pg.escapeIdentifier).join(', ')})`
}
