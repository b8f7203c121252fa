import type { Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { crc32 } from 'node:zlib'
import { pendingMigrations } from '@skyweir/db'
import { OperatorError } from '@skyweir/runtime'
import { to as copyTo } from 'pg-copy-streams'
import { compressor, END_OF_ROWS, FORMAT } from './format.ts'
import { copyTarget, openSession, readApplied, readSequences, readTables } from './session.ts'

export interface Summary {
  /** When the snapshot was taken. */
  createdAt: string
  rows: number
}

export interface BackupOptions {
  url: string
  signal: AbortSignal
  onTable(done: number, total: number): void
}

/** Safe while Skyweir runs. It changes nothing, so a newer version can back up a database before it migrates it. */
export async function backUp(output: Writable, { url, signal, onTable }: BackupOptions): Promise<Summary> {
  await using session = await openSession(url, signal)
  const { client, db } = session
  await client.query('begin isolation level repeatable read read only')
  const createdAt = new Date().toISOString()
  const migrations = await readApplied(db)
  if (Object.keys(migrations).length === 0)
    throw new OperatorError('The database has no Skyweir index in it.')
  // It throws for a newer database, which may have tables that this version would leave out.
  await pendingMigrations(db)
  const tables = await readTables(db)
  let rows = 0

  const line = (value: object) => `${JSON.stringify(value)}\n`
  async function* contents() {
    yield line({ skyweirBackup: FORMAT, createdAt, migrations })
    for (const [index, table] of tables.entries()) {
      onTable(index, tables.length)
      yield line(table)
      const copy = client.query(copyTo(`copy ${copyTarget(table)} to stdout`))
      yield* copy
      rows += copy.rowCount
      yield END_OF_ROWS
    }
  }
  async function* withTrailer() {
    let checksum = 0
    for await (const chunk of contents()) {
      checksum = crc32(chunk, checksum)
      yield chunk
    }
    const used = (await readSequences(db, tables)).filter(({ value }) => value !== null)
    yield line({ checksum, sequences: Object.fromEntries(used.map(({ name, value }) => [name, value])) })
  }
  await pipeline(withTrailer, compressor(), output, { signal })
  return { createdAt, rows }
}
