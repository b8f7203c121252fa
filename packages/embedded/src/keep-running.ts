import { join } from 'node:path'
import { describeError, type Log, OperatorError, pause } from '@skyweir/runtime'
import { startPostgres, stopPostgres } from './postgres.ts'
import { isAlive } from './process.ts'
import { startRedis } from './redis.ts'
import { readState, updateState } from './state.ts'

const WATCH_MS = 500
/**
 * Postgres refuses to start after a kill until all its old backends have exited, so starting takes several
 * tries.
 */
const START_TRIES = 20
/** A server that dies more often than this has a fault that another start will not mend. */
const DEATHS = { most: 10, withinMs: 600_000 }

const NAMES = { postgres: 'Postgres', redis: 'Redis' }
type Kind = keyof typeof NAMES

export interface Watch {
  folder: string
  /** The servers that this process uses, with the URLs that it was given for them. */
  urls: Partial<Record<Kind, string>>
  log: Log
  signal: AbortSignal
}

/**
 * Restarts an embedded server that has died, at the same address. Every process that uses the server watches
 * it, and the first to notice restarts it. Throws an `OperatorError` if the server cannot be kept running.
 */
export async function keepRunning(watch: Watch): Promise<void> {
  const { folder, urls, signal } = watch
  const deaths: Record<Kind, number[]> = { postgres: [], redis: [] }
  for (; (urls.postgres || urls.redis) && !signal.aborted; await pause(WATCH_MS, signal)) {
    for (const kind of ['redis', 'postgres'] as const) {
      const url = urls[kind]
      if (!url) continue
      const port = Number(new URL(url).port)
      const server = readState(folder)[kind]
      if (server?.port !== port)
        throw new OperatorError(
          `Embedded ${NAMES[kind]} is no longer the one that ${folder}/servers.json names.`,
        )
      if (isAlive(server.pid)) continue

      deaths[kind] = [...deaths[kind].filter((at) => at > Date.now() - DEATHS.withinMs), Date.now()]
      if (deaths[kind].length > DEATHS.most)
        throw new OperatorError(`Embedded ${NAMES[kind]} keeps dying: see ${join(folder, `${kind}.log`)}`)
      await restart(watch, kind, port)
    }
  }
}

async function restart({ folder, log, signal }: Watch, kind: Kind, port: number): Promise<void> {
  for (let tries = 1; !signal.aborted; tries++) {
    try {
      return await updateState(folder, async (state) => {
        const dead = state[kind]
        if (!dead || isAlive(dead.pid)) return
        if (kind === 'postgres') await stopPostgres(dead)
        const start = kind === 'postgres' ? startPostgres : startRedis
        state[kind] = await start(folder, port, state.password, log)
        log.warn(
          { lastLog: join(folder, `${kind}.log.1`) },
          `embedded ${NAMES[kind]} died, and was started again`,
        )
      })
    } catch (error) {
      if (tries === START_TRIES)
        throw new OperatorError(
          `Embedded ${NAMES[kind]} died, and cannot be started again. ${describeError(error)}`,
        )
      await pause(WATCH_MS, signal)
    }
  }
}
