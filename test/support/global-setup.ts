import { migrate, openDatabase } from '@skyweir/db'
import { createLog } from '@skyweir/runtime'
import { temporaryFolder } from './folder.ts'
import { connect, createDatabase } from './postgres.ts'
import { temporaryServers } from './servers.ts'

/** Creates the Postgres, with settings that hold from its next start. */
async function configure(folder) {
  await using servers = await temporaryServers(folder)
  await using admin = connect(servers.databaseUrl)
  // These tests kill processes, and never the machine. Autovacuum would visit each of their hundreds of databases.
  for (const name of ['fsync', 'full_page_writes', 'autovacuum'])
    await admin.query(`alter system set ${name} = off`)
  // Several tests run at once, each with several roles.
  await admin.query('alter system set max_connections = 300')
}

/** One Postgres and one Redis for the whole run, and a migrated database for each test to copy. */
export default async function setup(project) {
  const log = createLog('info')
  await using stack = new AsyncDisposableStack()
  const folder = stack.use(temporaryFolder()).path
  await configure(folder)
  const servers = stack.use(await temporaryServers(folder))
  await using template = await createDatabase(servers.databaseUrl)
  await using db = openDatabase({ url: template.url, poolSize: 1, log })
  await migrate(db)
  project.provide('servers', {
    databaseUrl: servers.databaseUrl,
    redisUrl: servers.redisUrl,
    template: template.name,
  })
  if (!process.env.SKYWEIR_FIXTURES)
    console.warn('SKYWEIR_FIXTURES is not set: tests on outside data are skipped.')
  const owned = stack.move()
  return () => owned.disposeAsync()
}
