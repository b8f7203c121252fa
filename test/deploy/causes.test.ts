// Servers of their own, each set up wrongly in one way.
import { spawnSync } from 'node:child_process'
import { chmodSync, chownSync, cpSync, mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { findRedis, freePort, postgresUrl, startPostgres, stopPostgres } from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { Traffic } from '@skyweir/sandbox'
import { Redis } from 'ioredis'
import { expect, onTestFinished, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { modelOf } from '../support/model.ts'
import { connect } from '../support/postgres.ts'
import { runSkyweir, skyweir } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { doctorsFailures, getJson, run, start, tool } from './tools.ts'

const log = createLog('silent')
const matching = (pattern) => expect.stringMatching(pattern)
/** Exit code 1, and one message with no stack. */
const refused = (pattern) => ({
  code: 1,
  stderr: matching(new RegExp(`skyweir: .*${pattern.source}(?!.*\n +at )`, 's')),
})

async function setUp() {
  const rig = await createRig()
  const stack = new AsyncDisposableStack()
  onTestFinished(() => stack.disposeAsync())
  const traffic = new Traffic(rig.network, 5)
  const write = (events) => Array.from({ length: events }, () => traffic.step())
  const folder = stack.use(temporaryFolder()).path
  return {
    rig,
    stack,
    folder,
    write,
    async redis(args, cwd = folder) {
      const { command, env } = findRedis(log)
      await stack
        .use(start(command, ['--bind', '127.0.0.1', '--save', '', ...args], cwd, env))
        .prints(/Ready to accept/)
    },
    async postgres(home = folder) {
      const server = stack.adopt(await startPostgres(home, await freePort(), 'secret', log), stopPostgres)
      return stack.use(connect(postgresUrl(server, 'secret')))
    },
  }
}

/** The cause and the remedy are in `doctor`, `/ready`, `/status`, `skyweir status`, the metrics and the log. */
async function expectRefusing(all, env, store, pattern) {
  const url = await all.url()
  await until('/ready says why', async () => pattern.test((await getJson(`${url}/ready`))[store]))
  await until('the log says why', () => pattern.test(all.stderr))
  const { refusals } = await getJson(`${url}/status`)
  expect(refusals.map((one) => `${one.store} ${one.problem} ${one.remedy}`)).toEqual([matching(pattern)])
  expect(await (await fetch(`${url}/metrics`)).text()).toContain(`skyweir_store_refusing{store="${store}"} 1`)
  expect(Object.values(await doctorsFailures(env))).toEqual([matching(pattern)])
  const { stdout, stderr } = await runSkyweir(['status'], env)
  expect((stdout + stderr).replaceAll('\n', ' ')).toMatch(pattern)
}

async function expectCaughtUp(all, rig) {
  const url = await all.url()
  await until('all is committed', async () => {
    const { sources, refusals } = await getJson(`${url}/status`)
    return !refusals && sources[0].committed === rig.network.log.lastSeq
  })
  expect((await getJson(`${url}/ready`)).ready).toBe(true)
}

test('Redis at maxmemory is named everywhere, from the start, and nothing is lost', async () => {
  const { rig, stack, redis, write } = await setUp()
  const port = await freePort()
  await redis(['--port', `${port}`, '--maxmemory', '1'])
  const env = { ...rig.env, REDIS_URL: `redis://127.0.0.1:${port}` }
  write(100)
  await using all = skyweir([], env)
  await expectRefusing(all, env, 'redis', /OOM.*reached its maxmemory.*STREAM_MAX_MB/)
  const client = stack.adopt(new Redis(env.REDIS_URL, { protocol: 2 }), (one) => one.disconnect())
  await client.config('SET', 'maxmemory', '0')
  await expectCaughtUp(all, rig)
  expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))
})

test('a user who does not own the database is told what to run, and running that is enough', async () => {
  const { rig } = await setUp()
  const user = `${rig.database.name}_user`
  await rig.query(`create role ${user} login password 'secret'`)
  const DATABASE_URL = Object.assign(new URL(rig.env.DATABASE_URL), {
    username: user,
    password: 'secret',
  }).href
  const env = { ...rig.env, DATABASE_URL }
  const empty = 'drop schema public cascade; create schema public'
  expect((await doctorsFailures(env))['Postgres privileges']).toMatch(
    /tables belong to skyweir.*DATABASE_URL/,
  )
  expect(await runSkyweir(['worker'], env)).toMatchObject(refused(/tables belong to skyweir/))

  for (const [state, check, problem] of [
    [`grant all on schema public to ${user}`, 'Postgres pg_trgm', /may not create the extension pg_trgm/],
    [
      `grant all on schema public to ${user}; create schema more; create extension pg_trgm schema more`,
      'Postgres pg_trgm',
      /not on the search_path/,
    ],
    ['drop schema more cascade', 'Postgres privileges', /may not create tables/],
  ]) {
    await rig.query(`${empty}; ${state}`)
    const found = (await doctorsFailures(env))[check]
    expect(found).toMatch(problem)
    expect(await runSkyweir(['worker'], env)).toMatchObject(refused(problem))
    await rig.query(/run: (.*?)( Or else|$)/.exec(found)[1])
    expect(await runSkyweir(['jobs'], env)).toMatchObject({ code: 0 })
    expect(await doctorsFailures(env)).toEqual({})
  }
})

test('a private CA is named for each store, and the remedies make every role work over TLS', async () => {
  const { rig, folder, redis, postgres, write } = await setUp()
  const openssl = (args) =>
    run(tool('openssl'), `req -x509 -newkey rsa:2048 -nodes -days 2 ${args}`.split(' '), folder)
  await openssl('-subj /CN=private -keyout ca.key -out ca.pem')
  const leaf = '-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:false'
  await openssl(`-subj /CN=localhost -CA ca.pem -CAkey ca.key ${leaf} -keyout server.key -out server.crt`)
  const ca = join(folder, 'ca.pem')

  const port = await freePort()
  const tls = `--tls-port ${port} --tls-cert-file server.crt --tls-key-file server.key --tls-auth-clients no`
  await redis(`--port 0 ${tls}`.split(' '))
  const database = await postgres()
  const data = join(folder, 'postgres')
  for (const name of ['server.key', 'server.crt']) {
    cpSync(join(folder, name), join(data, name))
    chownSync(join(data, name), statSync(data).uid, statSync(data).gid)
    chmodSync(join(data, name), 0o600)
  }
  const plain = database.url.replace('127.0.0.1', 'localhost')
  const env = {
    ...rig.env,
    DATABASE_URL: `${plain}?sslmode=verify-full`,
    REDIS_URL: `rediss://localhost:${port}`,
  }
  expect((await doctorsFailures(env)).Postgres).toMatch(/does not support SSL.*take sslmode out/)
  await database.query('alter system set ssl = on')
  writeFileSync(join(data, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 scram-sha-256\n')
  await database.query('select pg_reload_conf()')
  await until('TLS is on', async () => (await database.query('show ssl'))[0].ssl === 'on')

  const [forPostgres, forRedis] = [
    /CA that is not trusted.*sslrootcert=/,
    /CA that is not trusted.*NODE_EXTRA_CA_CERTS/,
  ]
  expect(await doctorsFailures(env)).toEqual({ Postgres: matching(forPostgres), Redis: matching(forRedis) })
  expect(await runSkyweir(['worker'], env)).toMatchObject(refused(forPostgres))
  const trusting = { ...env, DATABASE_URL: `${env.DATABASE_URL}&sslrootcert=${ca}` }
  expect(await runSkyweir(['status'], trusting)).toMatchObject(refused(forRedis))
  {
    await using worker = skyweir(['worker'], trusting)
    const url = await worker.url()
    expect(await getJson(`${url}/ready`)).toEqual({ ready: false, postgres: 'ok', redis: matching(forRedis) })
    expect((await getJson(`${url}/status`)).message).toMatch(forRedis)
    expect(worker.stderr).toMatch(forRedis)
  }

  const sound = { ...trusting, NODE_EXTRA_CA_CERTS: ca }
  expect(
    await doctorsFailures({ ...sound, DATABASE_URL: plain, REDIS_URL: `redis://localhost:${port}` }),
  ).toEqual({
    Postgres: matching(/add \?sslmode=verify-full/),
    Redis: matching(/rediss:\/\//),
  })
  const misnamed = { DATABASE_URL: `${sound.DATABASE_URL}.lost`, REDIS_URL: `rediss://127.0.0.1:${port}` }
  expect(await doctorsFailures({ ...sound, ...misnamed })).toEqual({
    Postgres: matching(/ca\.pem\.lost.*Correct the path/),
    Redis: matching(/for another name/),
  })
  expect(await doctorsFailures(sound)).toEqual({})
  write(100)
  await using all = skyweir([], sound)
  await expectCaughtUp(all, rig)
  expect(all.stderr).not.toMatch(/"(warn|error)"/)
})

/** A disk of its own, in memory. That takes the right to mount, which a container often lacks. */
function smallDisk({ stack, folder }, megabytes, skip) {
  const path = join(folder, 'disk')
  mkdirSync(path)
  const { status } = spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${megabytes}m,mode=755`, 'tmpfs', path])
  if (status !== 0) skip('it may not mount a tmpfs')
  stack.defer(() => void spawnSync('umount', [path]))
  const ballast = join(path, 'ballast')
  return {
    path,
    fill: () => expect(() => writeFileSync(ballast, Buffer.alloc(megabytes * 2 ** 20))).toThrow('ENOSPC'),
    free: () => rmSync(ballast),
  }
}

test("Postgres's full disk is named everywhere, and it carries on once there is room", async ({ skip }) => {
  const scene = await setUp()
  const { rig, write } = scene
  const disk = smallDisk(scene, 128, skip)
  const env = { ...rig.env, DATABASE_URL: (await scene.postgres(disk.path)).url }
  write(20)
  await using all = skyweir([], env)
  await expectCaughtUp(all, rig)
  disk.fill()
  write(1000)
  await expectRefusing(all, env, 'postgres', /No space left on device.*disk is full.*RETENTION/)
  disk.free()
  await expectCaughtUp(all, rig)
})

test("Redis's full disk, and that of DATA_DIR, are named", async ({ skip }) => {
  const scene = await setUp()
  const { rig, write } = scene
  const disk = smallDisk(scene, 4, skip)
  const port = await freePort()
  await scene.redis(['--port', `${port}`, '--appendonly', 'yes'], disk.path)
  const env = { ...rig.env, REDIS_URL: `redis://127.0.0.1:${port}` }
  await using all = skyweir([], env)
  await all.url()
  disk.fill()
  write(100)
  await expectRefusing(all, env, 'redis', /MISCONF.*No space left.*cannot write to its disk/)
  expect(await runSkyweir(['jobs'], { DATA_DIR: disk.path })).toMatchObject(refused(/disk is full.*DATA_DIR/))
  disk.free()
  await expectCaughtUp(all, rig)
})

test('embedded servers whose disk has filled since they last ran say so', async ({ skip }) => {
  const disk = smallDisk(await setUp(), 128, skip)
  const env = { DATA_DIR: disk.path }
  expect(await runSkyweir(['jobs'], env)).toMatchObject({ code: 0 })
  disk.fill()
  expect(await runSkyweir(['jobs'], env)).toMatchObject(refused(/disk is full.*DATA_DIR/))
  expect(await doctorsFailures(env)).toEqual({ Disk: matching(/0.0 GB free.*Free some space/) })
  disk.free()
  expect(await runSkyweir(['jobs'], env)).toMatchObject({ code: 0 })
})
