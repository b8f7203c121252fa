import { mkdirSync } from 'node:fs'
import { describeError, type Log, OperatorError } from '@skyweir/runtime'
import { postgresUrl, startPostgres, stopPostgres } from './postgres.ts'
import { freePort, isAlive, isServing, type Running } from './process.ts'
import { redisUrl, startRedis, stopRedis } from './redis.ts'
import { readState, type State, updateState } from './state.ts'

export interface Servers extends AsyncDisposable {
  databaseUrl: string
  redisUrl: string
}

/**
 * For each URL that is not given, uses an embedded server in `folder`, and starts it if it is not running.
 */
export async function openServers(
  folder: string,
  given: { databaseUrl?: string; redisUrl?: string },
  log: Log,
): Promise<Servers> {
  if (given.databaseUrl && given.redisUrl) {
    return { databaseUrl: given.databaseUrl, redisUrl: given.redisUrl, [Symbol.asyncDispose]: async () => {} }
  }
  const leave = () => updateState(folder, stopIfLast)
  try {
    mkdirSync(folder, { recursive: true })
  } catch (error) {
    throw new OperatorError(`DATA_DIR cannot be used: ${describeError(error)}`)
  }
  try {
    return await updateState(folder, async (state) => {
      state.users.push(process.pid)
      return {
        redisUrl: given.redisUrl ?? (await ensureRedis(folder, state, log)),
        databaseUrl: given.databaseUrl ?? (await ensurePostgres(folder, state, log)),
        [Symbol.asyncDispose]: leave,
      }
    })
  } catch (error) {
    await leave()
    throw error
  }
}

/** Whether some process is using the servers in this folder now. */
export async function isInUse(folder: string): Promise<boolean> {
  return (await runningUrls(folder)).databaseUrl !== undefined
}

/**
 * The URLs of the servers that are running. Unlike `openServers`, this neither starts them nor keeps them
 * running.
 */
export async function runningUrls(folder: string): Promise<{ databaseUrl?: string; redisUrl?: string }> {
  const { users, postgres, redis, databaseUrl, redisUrl } = readState(folder)
  const ifServing = async (server: Running | undefined, url: string | undefined) =>
    server && users.some(isAlive) && (await isServing(server)) ? url : undefined
  return { databaseUrl: await ifServing(postgres, databaseUrl), redisUrl: await ifServing(redis, redisUrl) }
}

async function ensurePostgres(folder: string, state: State, log: Log): Promise<string> {
  if (!state.postgres || !(await isServing(state.postgres))) {
    if (state.postgres) await stopPostgres(state.postgres)
    state.postgres = await startPostgres(folder, await freePort(state.postgres?.port), state.password, log)
  }
  state.databaseUrl = postgresUrl(state.postgres, state.password)
  return state.databaseUrl
}

async function ensureRedis(folder: string, state: State, log: Log): Promise<string> {
  if (!state.redis || !(await isServing(state.redis))) {
    state.redis = await startRedis(folder, await freePort(state.redis?.port), state.password, log)
  }
  state.redisUrl = redisUrl(state.redis, state.password)
  return state.redisUrl
}

async function stopIfLast(state: State): Promise<void> {
  state.users = state.users.filter((pid) => pid !== process.pid && isAlive(pid))
  if (state.users.length > 0) return
  await Promise.all([state.postgres && stopPostgres(state.postgres), state.redis && stopRedis(state.redis)])
}
