import { migrate, openDatabase } from '@skyweir/db'
import { createLog } from '@skyweir/runtime'
import { createDatabase } from './postgres.ts'
import { temporaryServers } from './servers.ts'

/** One Postgres and one Redis for the whole run, and a migrated database for each test to copy. */
export default async function setup(project) {
  const log = createLog('info')
  await using stack = new AsyncDisposableStack()
  const servers = stack.use(await temporaryServers())
  await using template = await createDatabase(servers.databaseUrl)
  await using db = openDatabase({ url: template.url, poolSize: 1, log })
  await migrate(db)
  // These tests kill processes, and never the machine. Autovacuum would visit each of their hundreds of databases.
  for (const name of ['fsync', 'full_page_writes', 'autovacuum'])
    await template.query(`alter system set ${name} = off`)
  await template.query('select pg_reload_conf()')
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
