import {
  freePort,
  postgresUrl,
  redisUrl,
  startPostgres,
  startRedis,
  stopPostgres,
  stopRedis,
} from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { serve } from '@skyweir/sandbox'
import { Redis } from 'ioredis'
import { expect, test } from 'vitest'
import { temporaryFolder } from './support/folder.ts'
import { History } from './support/history.ts'
import { modelOf, snapshotOf } from './support/model.ts'
import { connect } from './support/postgres.ts'
import { skyweir } from './support/process.ts'
import { until } from './support/until.ts'

const STREAM = 'firehose:events'
const GROUP = 'firehose-processors'

test('real processes end as the model after kill -9, FLUSHALL and a Postgres restart', {
  timeout: 200_000,
}, async () => {
  await using stack = new AsyncDisposableStack()
  const folder = stack.use(temporaryFolder()).path
  let postgres = await startPostgres(folder, await freePort(), 'secret')
  stack.defer(() => stopPostgres(postgres))
  const redisServer = stack.adopt(
    await startRedis(folder, await freePort(), 'secret', createLog('silent')),
    stopRedis,
  )
  const redis = stack.adopt(new Redis(redisUrl(redisServer, 'secret'), { protocol: 2 }), (client) =>
    client.disconnect(),
  )
  const { url, query, pool } = stack.use(connect(postgresUrl(postgres, 'secret')))
  const history = new History('crashes', 30)
  const { log } = history.network
  const sandbox = stack.use(await serve(history.network))
  const env = {
    ...sandbox.settings,
    DATABASE_URL: url,
    REDIS_URL: redisUrl(redisServer, 'secret'),
    BATCH_SIZE: '40',
    CLAIM_IDLE_MS: '1500',
    READER_LEASE_MS: '1000',
  }
  const start = (role, more = {}) => stack.use(skyweir([role], { ...env, ...more }))
  const committed = async () => (await query('select committed from source'))[0].committed
  const caughtUp = () => until('every event is committed', async () => (await committed()) === log.lastSeq)
  const pendingWith = async (consumer) =>
    (await redis.xpending(STREAM, GROUP, '-', '+', 100, consumer)).length

  /** Holds the workers inside their transactions, with entries pending and more unread, while a fault strikes. */
  async function midStream(workers, fault) {
    history.play(150)
    await until('some is committed', async () => (await committed()) > log.lastSeq - 150)
    const blocker = await pool.connect()
    blocker.on('error', () => {})
    await blocker.query('begin; lock table change_log')
    try {
      history.play(400)
      await until('each worker is in a batch', async () =>
        (await Promise.all(workers.map(pendingWith))).every(Boolean),
      )
      await until(
        'a transaction has written and waits',
        async () =>
          (await query(`select from pg_locks where not granted and relation = 'change_log'::regclass`))
            .length,
      )
      expect(await committed()).toBeLessThan(log.lastSeq)
      await fault()
    } finally {
      blocker.release(true)
    }
    history.play(150)
    await caughtUp()
  }

  const first = start('reader')
  const a = start('worker', { CONSUMER_ID: 'a' })
  const b = start('worker', { CONSUMER_ID: 'b' })
  await Promise.all([first, a, b].map((role) => role.url()))
  await until('the reader leads', () => first.stderr.includes('"reading"'))
  const standby = start('reader')
  await until('the second reader stands by', () => standby.stderr.includes('standing by'))

  // One worker dies for good, and is claimed from. The other comes back under its name.
  await midStream(['a', 'b'], async () => {
    expect(await Promise.all([a.kill('SIGKILL'), b.kill('SIGKILL')])).toEqual(['SIGKILL', 'SIGKILL'])
    await Promise.all(['b', 'c'].map((name) => start('worker', { CONSUMER_ID: name }).url()))
  })
  await until(
    'the dead consumer is removed',
    async () => !(await redis.xinfo('CONSUMERS', STREAM, GROUP)).flat().includes('a'),
  )

  await midStream(['b', 'c'], async () => {
    history.play(200)
    expect(await first.kill('SIGKILL')).toBe('SIGKILL')
  })
  expect(standby.stderr).toContain('"reading"')

  await midStream(['b', 'c'], async () => {
    await until('entries are unread', async () => (await redis.xlen(STREAM)) > 200)
    await redis.flushall()
  })
  expect(standby.stderr).toContain('no longer as this reader left it')

  await midStream(['b', 'c'], async () => {
    // SIGQUIT is a crash to Postgres: it recovers from its write-ahead log.
    process.kill(postgres.pid, 'SIGQUIT')
    await until('Postgres is gone', () => {
      try {
        return !process.kill(postgres.pid, 0)
      } catch {
        return true
      }
    })
    await stopPostgres(postgres)
    postgres = await startPostgres(folder, postgres.port, 'secret')
  })

  await until(
    'nothing is parked',
    async () => (await query('select from set_aside where retry_at is not null')).length === 0,
  )
  expect(await snapshotOf(query)).toEqual(await modelOf(log.frames))
  expect(await query('select reason, detail from set_aside')).toEqual([])
  expect(await query('select * from repo_gaps')).toEqual([])
})
