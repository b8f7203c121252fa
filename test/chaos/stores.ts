import { readFileSync } from 'node:fs'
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
import { Redis } from 'ioredis'
import { temporaryFolder } from '../support/folder.ts'
import { connect } from '../support/postgres.ts'
import { until } from '../support/until.ts'

export const STREAM = 'firehose:events'
export const GROUP = 'firehose-processors'
const PASSWORD = 'chaos'

/** As Linux has it: T is stopped, and Z or nothing is dead. */
export function stateOf(pid) {
  try {
    return /\) (\w) /.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1]
  } catch {
    return 'Z'
  }
}

/** A Postgres and a Redis, configured as the embedded ones are, that can be brought down and up again. */
export async function startStores() {
  await using stack = new AsyncDisposableStack()
  const folder = stack.use(temporaryFolder()).path
  const startPostgresOn = (port) => startPostgres(folder, port, PASSWORD, createLog('silent'))
  const startRedisOn = (port) => startRedis(folder, port, PASSWORD, createLog('silent'))
  let postgres = await startPostgresOn(await freePort())
  stack.defer(() => stopPostgres(postgres))
  let redisServer = await startRedisOn(await freePort())
  stack.defer(() => stopRedis(redisServer))
  const stopNow = () => {
    for (const { pid } of [postgres, redisServer]) if (stateOf(pid) !== 'Z') process.kill(pid, 'SIGINT')
  }
  process.once('exit', stopNow)
  stack.defer(() => void process.off('exit', stopNow))

  const { url, query, pool } = stack.use(connect(postgresUrl(postgres, PASSWORD)))
  const redis = stack.adopt(
    new Redis(redisUrl(redisServer, PASSWORD), { protocol: 2, retryStrategy: () => 50 }).on(
      'error',
      () => {},
    ),
    (client) => client.disconnect(),
  )
  async function end({ pid }, signal) {
    process.kill(pid, signal)
    await until('the server is gone', () => stateOf(pid) === 'Z')
  }
  const checkpoint = async () =>
    (await query(`select committed from source where kind = 'relay'`))[0].committed

  const owned = stack.move()
  return {
    folder,
    databaseUrl: url,
    redisUrl: redisUrl(redisServer, PASSWORD),
    query,
    pool,
    redis,
    committed: (seq) =>
      until(`seq ${seq} is committed`, async () => (await checkpoint()) >= seq, 120_000, 100),
    async restartPostgres(signal) {
      await end(postgres, signal)
      await stopPostgres(postgres)
      // After a crash its backends may outlive it for a moment, and it refuses to start beside them.
      postgres = await until('Postgres is back', () => startPostgresOn(postgres.port))
    },
    async restartRedis(whileDown = () => {}) {
      await end(redisServer, 'SIGKILL')
      whileDown()
      redisServer = await startRedisOn(redisServer.port)
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  }
}
