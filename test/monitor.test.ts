import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { makePass } from '@skyweir/api'
import { executeAll } from '@skyweir/db'
import { freePort, redisUrl, startRedis, stopRedis } from '@skyweir/embedded'
import { fileEntries, parkDeadLetters } from '@skyweir/indexer/unapplied'
import { diagnose, readOverview } from '@skyweir/monitor'
import { createLog } from '@skyweir/runtime'
import { Traffic } from '@skyweir/sandbox'
import { Redis } from 'ioredis'
import { expect, test } from 'vitest'
import { temporaryFolder } from './support/folder.ts'
import { runSkyweir, skyweir } from './support/process.ts'
import { ADMIN_TOKEN, createRig } from './support/rig.ts'
import { until } from './support/until.ts'

test('status shows what each consumer holds, and the diagnosis names the cause and the cure', async () => {
  const rig = await createRig()
  const traffic = new Traffic(rig.network, 3)
  for (let i = 0; i < 30; i++) traffic.step()
  rig.reader()
  const { redis, key, group } = rig.stream
  await until('all are in the stream', async () => (await redis.xlen(key)) === 30)
  expect(await readOverview(rig)).toMatchObject({
    health: 'critical',
    findings: [{ problem: 'No worker is running, and 30 entries are waiting.' }],
  })

  await redis.xreadgroup('GROUP', group, 'hoarder', 'COUNT', 12, 'STREAMS', key, '>')
  await using watching = skyweir(['status', '--watch'], rig.env)
  await until('it has been shown twice', () => watching.stdout.match(/^hoarder +12 /gm)?.length > 1)
  expect(watching.stdout).toMatch(/lag 18 \(.*\), XPENDING 12, length 30/)
  expect(await watching.kill('SIGINT')).toBe(0)

  const figures = { ...(await readOverview(rig)), running: ['reader', 'worker'] }
  // On a busy machine, starting the command can take long enough for the consumer to count as silent.
  const consumer = { ...figures.consumers[0], isSilent: false }
  figures.consumers = [consumer]
  const [source] = figures.sources
  const silent = { ...consumer, name: 'dead', isSilent: true }
  const earlier = (lag) => ({ oldestUnreadSeconds: 60, history: [{ at: Date.now() - 20_000, lag }] })
  const parked = (parked, parkedShare, oldestParkedSeconds, parkedReason = 'no-key') => ({
    parked,
    parkedShare,
    oldestParkedSeconds,
    lagSeconds: oldestParkedSeconds,
    parkedReason,
  })
  const anomaly = (kind) => ({ sources: [{ ...source, anomaly: { kind } }] })
  for (const [change, health, said] of [
    [{}, 'ok', /^$/],
    [{ consumers: [consumer, silent] }, 'warning', /dead holds 12 entries.*Restart it/],
    [{ consumers: [silent] }, 'critical', /finished nothing.*Postgres/],
    [earlier(10), 'critical', /60 s behind.*not gaining.*add a worker/],
    [earlier(38), 'warning', /catch up in 18 s/],
    [
      { sources: [{ ...source, connected: false }], running: ['worker'] },
      'critical',
      /not connected.*skyweir reader/,
    ],
    [
      { sources: [{ ...source, silentSeconds: 300 }], stream: { lag: 0, pending: 0 } },
      'warning',
      /sent nothing for 5 min/,
    ],
    [
      { sources: [{ ...source, kind: 'labeler', silentSeconds: 300 }], deadLetters: 2 },
      'ok',
      /^Dead letters: 2/,
    ],
    [{ jobs: { ...figures.jobs, repos: 4 } }, 'warning', /No hydrator/],
    [parked(200, 0.1, 5), 'ok', /^$/],
    [parked(9, 1, 5), 'ok', /^$/],
    [parked(1, 1, 40), 'warning', /^Parked entries: 1, the oldest for 40 s.*no-key.*PLC_URL/],
    [parked(10, 0.5, 40), 'warning', /^Parked entries: 10/],
    [parked(10, 0.6, 5), 'critical', /^60% of recent events are parked/],
    [parked(3, 0, 40, 'bad-signature'), 'warning', /^(?!.*(PLC_URL|without limit)).*signature.*dead letters/],
    [parked(3, 0, 40, 'unstorable'), 'warning', /^(?!.*PLC_URL).*unstorable.*unapplied_event/],
    [anomaly('restart'), 'warning', /cursor set 0/],
    [anomaly('jump'), 'warning', /clears after an hour/],
  ]) {
    const diagnosis = diagnose({ ...figures, oldestUnreadSeconds: 0, ...change })
    expect(diagnosis.findings.map(({ problem, remedy }) => `${problem} ${remedy}`).join()).toMatch(said)
    expect(diagnosis.health).toBe(health)
  }
})

test('with the directory down, what is parked counts as lag until it is applied', async () => {
  const rig = await createRig()
  rig.sandbox.intercept = ({ pathname }) =>
    pathname.startsWith('/did:') ? { status: 503, body: {} } : undefined
  for (let i = 0; i < 20; i++)
    rig.network.create(rig.network.createAccount(), 'app.bsky.feed.post', { text: 'hello' })
  await using all = skyweir([], rig.env)
  const url = await all.url()
  const get = async (path) => (await fetch(url + path)).json()
  await rig.committed()
  await rig.drained()
  await rig.query(`update unapplied_event set parked_at = parked_at - interval '10 minutes'`)

  const status = await get('/status')
  expect(status).toMatchObject({ parked: 20, parkedShare: 1, stream: { lag: 0, pending: 0 } })
  expect(status.oldestParkedSeconds).toBeGreaterThan(600)
  expect(status.lagSeconds).toBe(status.oldestParkedSeconds)
  const metrics = await (await fetch(`${url}/metrics`)).text()
  expect(metrics).toMatch(/^skyweir_lag_seconds 6\d\d/m)
  expect(metrics).toMatch(/^skyweir_oldest_parked_seconds 6\d\d/m)
  expect(metrics).toMatch(/^skyweir_parked_share 1$/m)
  const { code, stdout } = await runSkyweir(['status', '--check'], rig.env)
  expect(code).toBe(3)
  expect(stdout).toMatch(/critical: 100% of recent events are parked.*\n.*PLC_URL/)
  expect(stdout).toMatch(/^Behind +6\d\d\.\d s: unread 0.0 s, pending 0.0 s, parked 6\d\d/m)
  await until(
    'the chart has it',
    async () => (await get('/dashboard/overview')).history.at(-1).lagSeconds > 600,
  )

  rig.sandbox.intercept = () => undefined
  await rig.query('update unapplied_event set retry_at = now()')
  await rig.settled()
  expect(await get('/status')).toMatchObject({ lagSeconds: 0, oldestParkedSeconds: 0, parkedShare: 0 })
})

test('unread and pending entries count as lag too', async () => {
  const rig = await createRig()
  const { redis, key, group } = rig.stream
  await rig.stream.open()
  await redis.xadd(key, `${Date.now() - 500_000}-0`, 'frame', '')
  expect((await rig.status()).lagSeconds).toBeGreaterThanOrEqual(500)
  await redis.xreadgroup('GROUP', group, 'hoarder', 'STREAMS', key, '>')
  const { lagSeconds, oldestUnreadSeconds } = await rig.status()
  expect([lagSeconds > 499, oldestUnreadSeconds]).toEqual([true, 0])
})

test("a parked entry keeps its age through retries, and a dead letter's starts anew", async () => {
  const rig = await createRig()
  const entry = { id: '1-0', format: 'frame', payload: Buffer.from('frame'), epoch: 1, attempts: 0 }
  const file = (retryInMs) => {
    const unapplied = [{ entry, did: null, reason: 'no-key', detail: '', retryInMs }]
    return executeAll(rig.db, fileEntries({ unapplied, resolved: [] }))
  }
  const backdate = () =>
    rig.query(
      `update unapplied_event set parked_at = now() - interval '3 days', created_at = now() - interval '3 days'`,
    )
  const state = async () => {
    const { parked, oldestParkedSeconds } = await rig.status()
    return { parked, days: Math.round(oldestParkedSeconds / 86_400) }
  }
  await file(1000)
  for (const parkAgain of [() => parkDeadLetters(rig.db, {}), () => file(1000)]) {
    await backdate()
    await file(1000)
    expect(await state()).toEqual({ parked: 1, days: 3 })
    await file(null)
    expect(await state()).toEqual({ parked: 0, days: 0 })
    await parkAgain()
    expect(await state()).toEqual({ parked: 1, days: 0 })
  }
})

test('the parked share is of recent events, however long the outage or quiet the stream', async () => {
  const rig = await createRig()
  // Each run of events is [how many, from so many seconds ago, until so many].
  const spread = `(select n, now() - make_interval(secs => $2::float8 + ($3::float8 - $2) * n / $1::integer) as at
    from generate_series(1, $1) n) run`
  for (const [name, parked, applied, share] of [
    ['nothing is parked', [0, 0, 0], [100, 30, 0], 0],
    ['a few of the last minute', [10, 1, 0], [90, 30, 5], 0.1],
    ['an outage after a busy day', [20, 30, 0], [9000, 86_400, 120], 1],
    ['a long outage', [27_000, 7200, 0], [3000, 7200, 0], 0.9],
    ['an outage, and then silence', [820, 3660, 3600], [80, 3659, 3600], 0.91],
    ['an outage, silence and one more event', [99, 3660, 3600], [1, 0, 0], 0.99],
    ['the remains of an outage', [9000, 7200, 3600], [3000, 60, 0], 0],
  ]) {
    await rig.query('truncate unapplied_event, change_log')
    await rig.query(
      `insert into unapplied_event (digest, format, payload, entry_id, reason, detail, attempts, retry_at, parked_at)
      select int4send(n), 'frame', '', '1-0', case when n % 5 = 0 then 'bad-signature' else 'no-key' end, '', 1, now(), at
      from ${spread}`,
      parked,
    )
    await rig.query(
      `insert into change_log (logged_at, count, changes) select at, 1, '' from ${spread}`,
      applied,
    )
    const { parkedShare, parkedReason } = await readOverview(rig)
    expect(parkedShare, name).toBeCloseTo(share, 2)
    expect(parkedReason, name).toBe(parked[0] > 0 ? 'no-key' : null)
  }
})

test('doctor names what is wrong with its remedy, and changes nothing', async () => {
  await using stack = new AsyncDisposableStack()
  const rig = await createRig()
  const folder = stack.use(temporaryFolder()).path
  const url = redisUrl(
    stack.adopt(await startRedis(folder, await freePort(), 'secret', createLog('silent')), stopRedis),
    'secret',
  )
  const redis = stack.adopt(new Redis(url, { protocol: 2 }), (client) => client.disconnect())
  await redis.config('SET', 'maxmemory-policy', 'allkeys-lru', 'appendonly', 'no')
  await rig.query('delete from skyweir_migration where name = (select max(name) from skyweir_migration)')
  const problems = async (env) => {
    const { code, stdout } = await runSkyweir(['doctor', '--json'], { ...rig.env, ...env }, folder)
    const found = JSON.parse(stdout).checks.filter(({ remedy }) => remedy)
    return {
      code,
      ...Object.fromEntries(
        found.map(({ name, level, found, remedy }) => [name, `${level} ${found} ${remedy}`]),
      ),
    }
  }
  const closed = `127.0.0.1:${await freePort()}`
  const [unsafe, unreachable] = await Promise.all([
    problems({ REDIS_URL: url }),
    problems({
      REDIS_URL: url.replace('secret', 'wrong'),
      DATABASE_URL: `postgres://${closed}/db`,
      PLC_URL: `http://${closed}`,
    }),
  ])
  expect(unsafe).toEqual({
    code: 3,
    'Postgres durability': expect.stringMatching(/^warning.*fsync/),
    Migrations: expect.stringMatching(/^warning 1 to apply/),
    'Redis eviction': expect.stringMatching(/^failed allkeys-lru.*noeviction/),
    'Redis persistence': expect.stringMatching(/^warning.*appendonly/),
  })
  expect(unreachable).toEqual({
    code: 3,
    Postgres: expect.stringMatching(/ECONNREFUSED.*DATABASE_URL/),
    Redis: expect.stringMatching(/WRONGPASS.*REDIS_URL/),
    'PLC directory': expect.stringContaining('ECONNREFUSED'),
  })
})

test('a command takes SKYWEIR_ settings over plain ones, and warns of a near miss in .env', async () => {
  const { env, query } = await createRig()
  using folder = temporaryFolder()
  const file = `# réglages\nSKYWEIR_DATABASE_URL=${env.DATABASE_URL}\nSKYWEIR_MODE=filter\ncollections=a.b.c\n`
  writeFileSync(join(folder.path, '.env'), Buffer.from(file, 'latin1'))
  const others = {
    MODE: 'test',
    DATABASE_URL: 'mysql://127.0.0.1/theirs',
    SKYWEIR_PORT: 'tcp://127.0.0.1:80',
  }
  const run = (command) => runSkyweir([command], { ...env, ...others }, folder.path)
  const [jobs, doctor] = await Promise.all([run('jobs'), run('doctor')])
  const warning = expect.stringMatching(/warn.*line 4: collections is not a setting.*COLLECTIONS/)
  expect([jobs, doctor]).toMatchObject([{ code: 0, stderr: warning }, { stdout: warning }])
  expect(await query('select mode from filter')).toEqual([{ mode: 'filter' }])
})

test('a pass stands for the admin token only until it expires, and only as it was signed', async () => {
  const { serviceUrl } = await (await createRig()).api()
  const status = async (token) =>
    (
      await fetch(new URL('/admin/lookup?q=nobody.test', serviceUrl), {
        headers: { authorization: `Bearer ${token}` },
      })
    ).status
  const expired = makePass(ADMIN_TOKEN, Date.now() - 86_400_001)
  const tokens = [makePass(ADMIN_TOKEN), expired, `9${expired.slice(1)}`, makePass('another'), '']
  expect(await Promise.all(tokens.map(status))).toEqual([404, 401, 401, 401, 401])
})
