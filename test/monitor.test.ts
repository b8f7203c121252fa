import { makePass } from '@skyweir/api'
import { freePort, redisUrl, startRedis, stopRedis } from '@skyweir/embedded'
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
  const [consumer] = figures.consumers
  const [source] = figures.sources
  const silent = { ...consumer, name: 'dead', isSilent: true }
  const earlier = (lag) => ({ lagSeconds: 60, history: [{ at: Date.now() - 20_000, lag }] })
  for (const [change, health, said] of [
    [{ lagSeconds: 0 }, 'ok', /^$/],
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
  ]) {
    const diagnosis = diagnose({ ...figures, lagSeconds: 0, ...change })
    expect(diagnosis.findings.map(({ problem, remedy }) => `${problem} ${remedy}`).join()).toMatch(said)
    expect(diagnosis.health).toBe(health)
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
