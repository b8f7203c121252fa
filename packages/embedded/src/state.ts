import { randomBytes } from 'node:crypto'
import { existsSync, linkSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { errorCode } from '@skyweir/runtime'
import type { RunningPostgres } from './postgres.ts'
import { isAlive, type Running } from './process.ts'

/** `servers.json`, through which the processes that use one data folder share its servers. */
export interface State {
  password: string
  /** The pids of the processes that use the servers. The last live one to leave stops the servers. */
  users: number[]
  postgres?: RunningPostgres
  redis?: Running
  /** For people: `psql "$(jq -r .databaseUrl servers.json)"`. */
  databaseUrl?: string
  redisUrl?: string
}

export function readState(folder: string): State {
  const file = join(folder, 'servers.json')
  return existsSync(file)
    ? JSON.parse(readFileSync(file, 'utf8'))
    : { password: randomBytes(18).toString('hex'), users: [] }
}

/**
 * Changes the state under a lock. It is also saved before the change, so that a crash cannot lose a new
 * password.
 */
export async function updateState<T>(folder: string, change: (state: State) => Promise<T>): Promise<T> {
  using _lock = await takeLock(join(folder, 'servers.lock'))
  const state = readState(folder)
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
