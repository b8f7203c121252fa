// `node migrate-with.ts FOLDER` applies the migrations in a folder after Skyweir's own, and runs their steps.
import { pathToFileURL } from 'node:url'
import { finishSteps, migrate, openDatabase, readMigrations } from '@skyweir/db'
import { createLog, shutdownSignal } from '@skyweir/runtime'

const log = createLog('info')
const added = await readMigrations(pathToFileURL(`${process.argv[2]}/`))
const options = {
  log,
  signal: shutdownSignal(log),
  migrations: new Map([...(await readMigrations()), ...added]),
}
await using db = openDatabase({ url: process.env.DATABASE_URL, poolSize: 2, log })
await migrate(db, options)
console.log('migrated')
await finishSteps(db, options)
