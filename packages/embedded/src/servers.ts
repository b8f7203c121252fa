import { randomBytes } from 'node:crypto'
import { existsSync, linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { describeError, errorCode, type Log, OperatorError } from '@skyweir/runtime'
import { postgresUrl, type RunningPostgres, startPostgres, stopPostgres } from './postgres.ts'
import { freePort, isAlive, isServing, type Running } from './process.ts'
import { redisUrl, startRedis, stopRedis } from './redis.ts'

/** `servers.json`, through which the processes that use one data folder share its servers. */
interface State {
  password: string
  /** The last of these to leave stops the servers. One that was killed is passed over. */
  users: number[]
  postgres?: RunningPostgres
  redis?: Running
  /** For people: `psql "$(jq -r .databaseUrl servers.json)"`. */
  databaseUrl?: string
  redisUrl?: string
}

export interface Servers extends AsyncDisposable {
  databaseUrl: string
  redisUrl: string
}

/** Each URL that is not given is that of an embedded server in `folder`: joined if it runs, else started. */
export async function openServers(
  folder: string,
  given: { databaseUrl?: string; redisUrl?: string },
  log: Log,
): Promise<Servers> {
  if (given.databaseUrl && given.redisUrl) {
    return { databaseUrl: given.databaseUrl, redisUrl: given.redisUrl, [Symbol.asyncDispose]: async () => {} }
  }
  const leave = () => update(folder, stopIfLast)
  try {
    mkdirSync(folder, { recursive: true })
  } catch (error) {
    throw new OperatorError(`DATA_DIR cannot be used: ${describeError(error)}`)
  }
  try {
    return await update(folder, async (state) => {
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

/** For one who only looks, and does not keep the servers running. */
export async function runningUrls(folder: string): Promise<{ databaseUrl?: string; redisUrl?: string }> {
  const { users, postgres, redis, databaseUrl, redisUrl } = read(folder)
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

function read(folder: string): State {
  const file = join(folder, 'servers.json')
  return existsSync(file)
    ? JSON.parse(readFileSync(file, 'utf8'))
    : { password: randomBytes(18).toString('hex'), users: [] }
}

/** Changes the state under a lock. It is saved first too, so that a crash cannot lose a new password. */
async function update<T>(folder: string, change: (state: State) => Promise<T>): Promise<T> {
  using _lock = await takeLock(join(folder, 'servers.lock'))
  const state = read(folder)
  const save = () => {
    const draft = join(folder, 'servers.json.new')
    writeFileSync(draft, `${JSON.stringify(state, null, 2)}\n`, { mode: 0o600, flush: true })
    renameSync(draft, join(folder, 'servers.json'))
  }
  save()
  try {
    return await change(state)
  } finally {
    save()
  }
}

async function takeLock(path: string): Promise<Disposable> {
  // Linked into place, so that the lock is never seen without its holder's pid.
  const draft = `${path}.${process.pid}`
  writeFileSync(draft, String(process.pid))
  for (;;) {
    try {
      linkSync(draft, path)
      rmSync(draft)
      return { [Symbol.dispose]: () => rmSync(path, { force: true }) }
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error
    }
    try {
      const holder = Number(readFileSync(path, 'utf8'))
      if (holder === process.pid || !isAlive(holder)) rmSync(path)
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error
    }
    await sleep(50)
  }
}
