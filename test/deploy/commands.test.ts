import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { freePort } from '@skyweir/embedded'
import { Traffic } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { captureOf } from '../support/frames.ts'
import { modelOf } from '../support/model.ts'
import { connect as openPostgres } from '../support/postgres.ts'
import { ROOT, runSkyweir, skyweir } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'

const json = async (url) => (await fetch(url)).json()

test('with a source it serves health, readiness, status and metrics', async () => {
  const rig = await createRig()
  const traffic = new Traffic(rig.network, 3)
  for (let i = 0; i < 20; i++) traffic.step()
  await using all = skyweir([], rig.env)
  const url = await all.url()
  await rig.settled()
  await until('the stream is trimmed', async () => (await rig.status()).stream.length === 0)
  await fetch(`${url}/xrpc/app.bsky.actor.getProfile?actor=${traffic.accounts[0].did}`)

  expect(await json(`${url}/health`)).toEqual({ status: 'ok' })
  expect(await json(`${url}/ready`)).toEqual({ ready: true, postgres: 'ok', redis: 'ok' })
  expect(await json(`${url}/status`)).toEqual({
    sources: [
      {
        url: rig.env.RELAY_URL,
        kind: 'relay',
        connected: true,
        paused: false,
        cursor: 20,
        committed: 20,
        verified: true,
        silentSeconds: expect.any(Number),
        behindSeconds: expect.any(Number),
      },
    ],
    stream: { length: 0, pending: 0, lag: 0, oldestPendingSeconds: 0 },
    lagSeconds: 0,
    mirror: null,
    oldestUnreadSeconds: 0,
    oldestParkedSeconds: 0,
    deadLetters: 0,
    parked: 0,
    parkedShare: 0,
    gaps: 0,
    jobs: { records: expect.any(Number), repos: 0, labelled: 0, failed: 0 },
  })
  const metrics = await (await fetch(`${url}/metrics`)).text()
  expect(metrics).toMatch(/^skyweir_events_total{collection="app.bsky.feed.post",outcome="applied"} \d/m)
  expect(metrics).toMatch(
    /^skyweir_request_duration_seconds_count{method="app.bsky.actor.getProfile",status="200"} 1$/m,
  )
  expect(metrics).toMatch(/^skyweir_stream_pending 0$/m)
  const documented = readFileSync(new URL('../../docs/operations.md', import.meta.url), 'utf8').matchAll(
    /`(skyweir_[a-z_]+)`/g,
  )
  const served = metrics.matchAll(/^# TYPE (skyweir_\w+)/gm)
  const names = (matches) => new Set(matches.map((match) => match[1]))
  expect(names(documented)).toEqual(names(served))
})

test('while Redis is away the API answers, and a worker is alive but not ready', async () => {
  const rig = await createRig({ REDIS_URL: `redis://127.0.0.1:${await freePort()}` })
  await using api = skyweir(['api'], rig.env)
  await using worker = skyweir(['worker'], rig.env)
  await using hydrator = skyweir(['hydrator'], rig.env)
  const statuses = async (role, ...paths) => {
    const url = await role.url()
    return Promise.all(paths.map(async (path) => (await fetch(url + path)).status))
  }
  expect(
    await statuses(api, '/ready', '/metrics', '/status', '/xrpc/app.bsky.actor.getProfiles?actors=a.test'),
  ).toEqual([200, 200, 503, 200])
  for (const role of [worker, hydrator]) {
    expect(await statuses(role, '/health', '/ready')).toEqual([200, 503])
    expect(await role.kill('SIGTERM')).toBe(0)
  }
})

test('a role outlasts losing Postgres in the middle of its start', async () => {
  const { env, query } = await createRig()
  await using blocker = openPostgres(env.DATABASE_URL)
  const client = await blocker.pool.connect()
  using _ = { [Symbol.dispose]: () => client.release() }
  await client.query('begin; lock table skyweir_migration, filter, lexicon')
  await using worker = skyweir(['worker'], { ...env, MODE: 'full', LEXICON_DIR: `${ROOT}examples/sightings` })
  for (const [table, rest] of [
    ['skyweir_migration', 'filter, lexicon'],
    ['filter', 'lexicon'],
    ['lexicon', 'source'],
  ]) {
    const cut = `select pg_terminate_backend(pid) from pg_locks where not granted and relation = $1::regclass
      and database = (select oid from pg_database where datname = current_database())`
    await until(`it is cut off at ${table}`, async () => (await query(cut, [table])).length > 0)
    await client.query(`commit; begin; lock table ${rest}`)
  }
  await client.query('commit')
  await worker.url()
  expect(await query('select nsid from lexicon')).toEqual([{ nsid: 'com.example.sighting' }])
})

test('replay indexes the whole frames of a file, and says where one is cut short', async () => {
  const rig = await createRig()
  using folder = temporaryFolder()
  const traffic = new Traffic(rig.network, 5)
  const frames = Array.from({ length: 700 }, () => traffic.step())
  const file = join(folder.path, 'frames.bin')
  writeFileSync(file, captureOf(frames).subarray(0, -10))
  const cut = await runSkyweir(['replay', file], rig.env)
  expect(cut).toMatchObject({ code: 1, stdout: expect.stringContaining('Replayed 699 frames') })
  expect(cut.stderr).toContain(`at byte ${captureOf(frames.slice(0, -1)).length} of`)

  writeFileSync(file, captureOf(frames))
  expect((await runSkyweir(['replay', 'frames.bin'], rig.env, folder.path)).code).toBe(0)
  expect(await rig.snapshot()).toEqual(await modelOf(frames))
  expect(await rig.status()).toMatchObject({ sources: [], gaps: 0 })
  expect(await rig.query('select did from actors where handle is null')).toEqual([])
})

test('dead letters are listed, written out, retried and deleted', async () => {
  const rig = await createRig()
  const { network } = rig
  const account = network.createAccount()
  const early = network.create(account, 'app.bsky.feed.post', { text: 'signed with a key not yet published' })
  const { key } = account.repo
  network.rotateKey(account)
  const { index, lastTry } = rig.indexer()
  await index([early])
  await lastTry()
  await index([{ frame: Buffer.from('garbage') }])
  const run = (...args) => runSkyweir(['dead-letters', ...args], rig.env)

  expect((await run()).stdout).toMatch(/malformed.*bad-signature.*2 of 2 dead letters/s)
  const letters = JSON.parse((await run('list', '--json', '--reason', 'bad-signature')).stdout)
  expect(letters).toMatchObject([{ reason: 'bad-signature', did: account.did }])
  expect((await run('payload', `${letters[0].id}`)).bytes).toEqual(early.frame)

  account.repo.key = key
  expect((await run('retry')).stdout).toBe(
    'Retried 2. The index now has 1 dead letters and 0 parked entries.\n',
  )
  expect(await rig.query('select uri from posts')).toEqual([{ uri: early.uri }])
  expect((await run('delete', '--reason', 'malformed')).stdout).toBe('Deleted 1.\n')
  expect(await run('retry', '999')).toMatchObject({
    code: 1,
    stderr: 'skyweir: There is no dead letter 999.\n',
  })
})

test.each([
  [['worker'], { BATCH_SIZE: 'many' }, 2, 'BATCH_SIZE is "many": expected a whole number from 1 to 10000'],
  [['reader'], {}, 2, 'RELAY_URL is not set'],
  [['serve'], {}, 2, 'There is no command "serve"'],
  [['api', '--verbose'], {}, 2, "Unknown option '--verbose'"],
  [['cursor', 'set', 'soon'], {}, 2, 'SEQ is "soon"'],
  [['replay', 'missing.bin'], {}, 1, 'missing.bin: ENOENT'],
])('%j with %j stops with a message and no stack', async (args, env, code, message) => {
  using folder = temporaryFolder()
  const result = await runSkyweir(args, env, folder.path)
  expect(result).toMatchObject({ code, stderr: expect.stringContaining(message) })
  expect(result.stderr.trim().split('\n')).toHaveLength(1)
})
