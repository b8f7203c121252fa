import { hash } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { OperatorError } from '@skyweir/runtime'
import { sql } from 'kysely'
import type { Database } from './database.ts'
import { lock } from './locks.ts'
import { findObstacles, type Obstacle } from './privileges.ts'

const FOLDER = new URL('../../../migrations/', import.meta.url)
export const OLDEST_POSTGRES = 15

/** Applies what is missing, all or nothing, and returns the names. Many processes may call it at once. */
export function migrate(db: Database): Promise<string[]> {
  return db.transaction().execute((tx) => applyMigrations(tx))
}

/** In the caller's transaction. Given names, it leaves the others for later. */
export async function applyMigrations(tx: Database, only?: string[]): Promise<string[]> {
  await assertSupported(tx)
  await lock('migrations').execute(tx)
  const { privileges, trigrams } = await findObstacles(tx)
  refuse([privileges, trigrams].filter((obstacle) => !obstacle?.isOnlyForMigrations))
  await sql`create table if not exists skyweir_migration (
      name text primary key, sha256 text not null, applied_at timestamptz not null default now()
    )`.execute(tx)
  const migrations = await pendingMigrations(tx)
  for (const name of migrations.keys()) if (only && !only.includes(name)) migrations.delete(name)
  if (migrations.size > 0) refuse([privileges])
  for (const [name, { text, sha256 }] of migrations) {
    await sql.raw(text).execute(tx)
    await sql`insert into skyweir_migration (name, sha256) values (${name}, ${sha256})`.execute(tx)
  }
  return [...migrations.keys()]
}

function refuse(obstacles: (Obstacle | undefined)[]): void {
  const lines = obstacles.flatMap((one) => (one ? `Cannot use Postgres: ${one.problem}. ${one.remedy}` : []))
  if (lines.length > 0) throw new OperatorError(lines.join('\n'))
}

/** Throws if the database has one that this version does not, or has in another form. */
export async function pendingMigrations(db: Database) {
  const migrations = await readMigrations()
  const found = await sql`select where to_regclass('skyweir_migration') is not null`.execute(db)
  if (found.rows.length === 0) return migrations
  const applied = await sql<{ name: string; sha256: string }>`select * from skyweir_migration`.execute(db)
  for (const { name, sha256 } of applied.rows) {
    const known = migrations.get(name)
    if (!known)
      throw new OperatorError(`The database has migration ${name}, from a newer Skyweir. Upgrade this one.`)
    if (known.sha256 !== sha256)
      throw new OperatorError(`migrations/${name} has changed since it was applied. Restore the file.`)
    migrations.delete(name)
  }
  return migrations
}

export async function readMigrations(): Promise<Map<string, { text: string; sha256: string }>> {
  const names = (await readdir(FOLDER)).filter((name) => name.endsWith('.sql')).sort()
  const entries = names.map(async (name) => {
    // Git may have checked the file out with either line ending.
    const text = (await readFile(new URL(name, FOLDER), 'utf8')).replaceAll('\r\n', '\n')
    return [name, { text, sha256: hash('sha256', text) }] as const
  })
  return new Map(await Promise.all(entries))
}

interface Server {
  major: number
  version: string
  encoding: string
  isDurable: boolean
  isReadOnly: boolean
  maxConnections: number
}

export async function readServer(db: Database): Promise<Server> {
  const { rows } = await sql<Server>`select
    current_setting('server_version_num')::integer / 10000 as major, current_setting('server_version') as version,
    current_setting('server_encoding') as encoding, current_setting('max_connections')::integer as "maxConnections",
    current_setting('fsync')::boolean and current_setting('synchronous_commit') <> 'off' as "isDurable",
    current_setting('transaction_read_only')::boolean as "isReadOnly"
  `.execute(db)
  return rows[0] as Server
}

async function assertSupported(db: Database): Promise<void> {
  const { major, encoding } = await readServer(db)
  if (major < OLDEST_POSTGRES)
    throw new OperatorError(`DATABASE_URL is Postgres ${major}. Skyweir needs ${OLDEST_POSTGRES} or later.`)
  if (encoding !== 'UTF8')
    throw new OperatorError(`The database's encoding is ${encoding}. Create one with ENCODING 'UTF8'.`)
}
