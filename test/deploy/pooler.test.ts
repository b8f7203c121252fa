import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { consumer } from '@skyweir/client'
import { openDatabase, ping, SharedSessions } from '@skyweir/db'
import { freePort } from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { Traffic } from '@skyweir/sandbox'
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf } from '../support/model.ts'
import { runSkyweir, skyweir } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { doctorsFailures, getJson, start, tool } from './tools.ts'

const REFUSAL = /leads to a pooler.*transaction.*pool_mode to session/
const log = createLog('silent')

/** A PgBouncer in front of a rig's database, until the test ends. */
async function startPooler(rig, settings) {
  const stack = new AsyncDisposableStack()
  onTestFinished(() => stack.disposeAsync())
  const folder = stack.use(temporaryFolder()).path
  const url = new URL(rig.env.DATABASE_URL)
  const database = `* = host=${url.hostname} port=${url.port}`
  url.port = `${await freePort()}`
  writeFileSync(join(folder, 'users'), `"${url.username}" "${url.password}"\n`)
  const configure = (more) => {
    const all = {
      listen_addr: url.hostname,
      listen_port: url.port,
      unix_socket_dir: '',
      auth_type: 'scram-sha-256',
      auth_file: join(folder, 'users'),
      ...(process.getuid() === 0 && { user: 'nobody' }),
      ...more,
    }
    const lines = Object.entries(all).map((pair) => pair.join(' = '))
    writeFileSync(join(folder, 'ini'), ['[databases]', database, '[pgbouncer]', ...lines, ''].join('\n'))
  }
  configure(settings)
  const pooler = stack.use(start(tool('pgbouncer'), [join(folder, 'ini')], folder))
  await pooler.prints(/process up/)
  return {
    url: url.href,
    reload(more) {
      configure(more)
      process.kill(pooler.pid, 'SIGHUP')
    },
  }
}

test('in transaction mode, every way in refuses with the remedy, and nothing is prepared', async () => {
  const rig = await createRig()
  const { url } = await startPooler(rig, { pool_mode: 'transaction', default_pool_size: 1 })
  const env = { ...rig.env, DATABASE_URL: url }
  const refused = { code: 1, stderr: expect.stringMatching(new RegExp(`^skyweir: .*${REFUSAL.source}.*\n$`)) }
  expect(await runSkyweir(['worker'], env)).toMatchObject(refused)
  expect(await runSkyweir(['jobs'], env)).toMatchObject(refused)
  const replica = { ...rig.env, DATABASE_READ_URL: url }
  expect(await runSkyweir(['api'], replica)).toMatchObject(refused)
  expect(await doctorsFailures(env)).toEqual({ Postgres: expect.stringMatching(REFUSAL) })
  expect(await doctorsFailures(replica)).toEqual({
    Replica: expect.stringMatching(/^DATABASE_READ_URL leads/),
  })
  await expect(consumer({ name: 'a', collections: ['a.b.c'], databaseUrl: url }).next()).rejects.toThrow(
    REFUSAL,
  )
  const client = new pg.Client(url)
  await client.connect()
  expect(
    (await client.query('select * from pg_prepared_statements').finally(() => client.end())).rows,
  ).toEqual([])
})

test.each([
  { pool_mode: 'transaction' },
  { pool_mode: 'transaction', server_round_robin: 1 },
  { pool_mode: 'transaction', server_reset_query_always: 1 },
  { pool_mode: 'statement' },
])('%j is found out whether the pooler is idle or busy', async (settings) => {
  const { url } = await startPooler(await createRig(), settings)
  const others = new pg.Pool({ connectionString: url, max: 6 }).on('error', () => {})
  const work = (count) =>
    Promise.all(Array.from({ length: count }, () => others.query('select pg_sleep(0.005)')))
  for (const load of [0, 2, 6, 200]) {
    const working = work(load)
    if (load < 200) await working
    for (let i = 0; i < 5; i++) {
      await using db = openDatabase({ url, poolSize: 1, log })
      await expect(ping(db)).rejects.toBeInstanceOf(SharedSessions)
    }
    await working
  }
  await others.end()
})

test('in session mode every role works, and /ready notices a change of mode', async () => {
  const rig = await createRig()
  const pooler = await startPooler(rig, { pool_mode: 'session', default_pool_size: 60 })
  const env = { ...rig.env, DATABASE_URL: pooler.url }
  await rig.query('drop schema public cascade; create schema public')
  expect(await doctorsFailures(env)).toEqual({})
  expect((await runSkyweir(['doctor'], env)).stdout).toMatch(/pooler +in session mode.*room for 50/)
  const traffic = new Traffic(rig.network, 5)
  for (let i = 0; i < 300; i++) traffic.step()
  await using all = skyweir([], env)
  const url = await all.url()
  await rig.settled()
  expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))
  const changes = consumer({ name: 'a', collections: ['app.bsky.feed.post'], databaseUrl: pooler.url })
  const { value: post } = await changes.next()
  await changes.return(undefined)
  expect((await getJson(`${url}/xrpc/app.bsky.actor.getProfile?actor=${post.did}`)).did).toBe(post.did)
  expect((await getJson(`${url}/ready`)).ready).toBe(true)
  expect(all.stderr).not.toMatch(/"(warn|error)"/)

  pooler.reload({ pool_mode: 'transaction', default_pool_size: 60 })
  await until('it is not ready', async () => REFUSAL.test((await getJson(`${url}/ready`)).postgres))
})

test('in session mode with too small a pool, what has a session works and the rest says what to raise', async () => {
  const { url } = await startPooler(await createRig(), { pool_mode: 'session', default_pool_size: 1 })
  await using first = openDatabase({ url, poolSize: 1, log, keepsConnections: true })
  await using second = openDatabase({ url, poolSize: 1, log })
  await ping(first)
  await expect(ping(second)).rejects.toMatchObject({
    remedy: expect.stringContaining('Raise default_pool_size'),
  })
  await ping(first)
})
