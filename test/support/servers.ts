import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { openServers } from '@skyweir/embedded'
import { createLog } from '@skyweir/runtime'
import { temporaryFolder } from './folder.ts'

/** A Postgres and a Redis in a temporary folder, or in one that is `kept`. They do not outlive a run that is interrupted. */
export async function temporaryServers(kept = undefined) {
  await using stack = new AsyncDisposableStack()
  const folder = kept ?? stack.use(temporaryFolder()).path
  const { databaseUrl, redisUrl } = stack.use(await openServers(folder, {}, createLog('info')))
  const { postgres, redis } = JSON.parse(readFileSync(join(folder, 'servers.json'), 'utf8'))
  const pids = { postgres: postgres.pid, redis: redis.pid }
  const stopNow = () => {
    for (const pid of Object.values(pids)) process.kill(pid, 'SIGINT')
  }
  process.once('exit', stopNow)
  stack.defer(() => void process.off('exit', stopNow))
  const owned = stack.move()
  return { folder, databaseUrl, redisUrl, pids, [Symbol.asyncDispose]: () => owned.disposeAsync() }
}

/** Points Skyweir at a sandbox, a database, and a stream that is that database's alone. */
export function settingsFor(sandbox, { redisUrl }, { url, name }) {
  return { ...sandbox.settings, DATABASE_URL: url, REDIS_URL: redisUrl, REDIS_STREAM_KEY: name }
}
