// A migration is a numbered SQL file. It has a quick part, which runs in a transaction, and then any number of steps,
// which may take hours and do not block writes. A step is one statement, under a line such as `-- step: edge_by_via`.
import { hash } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { OperatorError } from '@skyweir/runtime'
import { sql } from 'kysely'
import type { Database } from '../database.ts'

const FOLDER = new URL('../../../../migrations/', import.meta.url)

export interface Step {
  name: string
  statement: string
  /**
   * - `index`: `create index concurrently NAME`, where NAME is the step's own.
   * - `pages`: a statement with `$1`. It is run until it returns null or no row, each time in a transaction of its own.
   *   `$1` is null at first, and then what the statement last returned, as text.
   * - `once`: any other, such as `validate constraint` or `drop index concurrently if exists`. It runs outside a
   *   transaction, and a crash may make it run twice.
   */
  kind: 'index' | 'pages' | 'once'
}

export interface Migration {
  sha256: string
  quickPart: string
  steps: Step[]
}

/** By file name, in order. */
export type Migrations = Map<string, Migration>

export async function readMigrations(folder: URL = FOLDER): Promise<Migrations> {
  const names = (await readdir(folder)).filter((name) => name.endsWith('.sql')).sort()
  const entries = names.map(async (name) => {
    // Git may have checked the file out with either line ending.
    const text = (await readFile(new URL(name, folder), 'utf8')).replaceAll('\r\n', '\n')
    const [quickPart = '', ...steps] = text.split(/^-- step:/m)
    return [name, { sha256: hash('sha256', text), quickPart, steps: steps.map(parseStep) }] as const
  })
  return new Map(await Promise.all(entries))
}

function parseStep(text: string): Step {
  const [heading = '', ...lines] = text.split('\n')
  const name = heading.trim()
  const statement = lines
    .filter((line) => !line.trimStart().startsWith('--'))
    .join('\n')
    .trim()
  if (!/^\w+$/.test(name) || !statement)
    throw new Error(`The step "${name}" needs a one-word name and a statement`)
  if (!/^create (unique )?index\b/i.test(statement))
    return { name, statement, kind: /\$1\b/.test(statement) ? 'pages' : 'once' }
  if (/^create (?:unique )?index concurrently (\w+)/i.exec(statement)?.[1] !== name)
    throw new Error(`The step ${name} must begin "create index concurrently ${name}"`)
  return { name, statement, kind: 'index' }
}

/** Those that the database lacks. Throws if it has one that this version does not, or has in another form. */
export async function pendingMigrations(db: Database, known?: Migrations): Promise<Migrations> {
  const pending = new Map(known ?? (await readMigrations()))
  const found = await sql`select where to_regclass('skyweir_migration') is not null`.execute(db)
  if (found.rows.length === 0) return pending
  const applied = await sql<{ name: string; sha256: string }>`select * from skyweir_migration`.execute(db)
  for (const { name, sha256 } of applied.rows) {
    const migration = pending.get(name)
    if (!migration)
      throw new OperatorError(`The database has migration ${name}, from a newer Skyweir. Upgrade this one.`)
    if (migration.sha256 !== sha256)
      throw new OperatorError(`migrations/${name} has changed since it was applied. Restore the file.`)
    pending.delete(name)
  }
  return pending
}
