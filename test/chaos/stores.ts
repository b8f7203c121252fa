import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { openServers } from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { Redis } from 'ioredis'
import { readState, updateState } from '../../packages/embedded/src/state.ts'
import { temporaryFolder } from '../support/folder.ts'
import { connect } from '../support/postgres.ts'
import { until } from '../support/until.ts'

export const STREAM = 'firehose:events'
export const GROUP = 'firehose-processors'

/** As Linux has it: T is stopped, and Z or nothing is dead. */
export function stateOf(pid) {
  try {
    return /\) (\w) /.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1]
  } catch {
    return 'Z'
  }
}

/** The embedded servers. A fault only brings one down: the readers, which use them as such, must start it again. */
export async function startStores() {
  await using stack = new AsyncDisposableStack()
  const dataDir = stack.use(temporaryFolder()).path
  const folder = join(dataDir, 'index')
  const { databaseUrl, redisUrl } = stack.use(await openServers(folder, {}, createLog('silent')))
  const stopNow = () => {
    const { postgres, redis } = readState(folder)
    for (const { pid } of [postgres, redis]) if (stateOf(pid) !== 'Z') process.kill(pid, 'SIGINT')
  }
  process.once('exit', stopNow)
  stack.defer(() => void process.off('exit', stopNow))

  const { query, pool } = stack.use(connect(databaseUrl))
  const redis = stack.adopt(
    new Redis(redisUrl, { protocol: 2, retryStrategy: () => 50 }).on('error', () => {}),
    (client) => client.disconnect(),
  )
  async function restart(kind, signal, whileDown = () => {}) {
    // Under the folder's lock, so that nobody starts it while its files are changed.
    const pid = await updateState(folder, async ({ [kind]: { pid } }) => {
      process.kill(pid, signal)
      await until('the server is gone', () => stateOf(pid) === 'Z')
      whileDown()
      return pid
    })
    await until(`a reader has started ${kind} again`, () => readState(folder)[kind].pid !== pid, 60_000)
  }
  const checkpoint = async () =>
    (await query(`select committed from source where kind = 'relay'`))[0].committed

  const owned = stack.move()
  return {
    dataDir,
    folder,
    databaseUrl,
    redisUrl,
    query,
    pool,
    redis,
    committed: (seq) =>
      until(`seq ${seq} is committed`, async () => (await checkpoint()) >= seq, 120_000, 100),
    restartPostgres: (signal, whileDown?) => restart('postgres', signal, whileDown),
    restartRedis: (whileDown?) => restart('redis', 'SIGKILL', whileDown),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  }
}
