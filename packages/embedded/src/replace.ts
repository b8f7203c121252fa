import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { type Log, OperatorError } from '@skyweir/runtime'
import { postgresUrl, runningIn, startPostgres, stopPostgres } from './postgres.ts'
import { freePort, isAlive } from './process.ts'
import { updateState } from './state.ts'

/**
 * Starts a new, empty Postgres, has `fill` load it, and puts it in place of the one in `folder`. The old
 * database need not be able to start. It is untouched if `fill` fails, and is otherwise moved to the path
 * that is returned.
 */
export function replacePostgres(
  folder: string,
  log: Log,
  fill: (url: string) => Promise<void>,
): Promise<string | undefined> {
  mkdirSync(folder, { recursive: true })
  return updateState(folder, async (state) => {
    const user = state.users.find(isAlive)
    if (user) throw new OperatorError(`Skyweir is running in ${folder}, as process ${user}. Stop it first.`)
    const work = join(folder, 'replacement')
    // A process that was killed may have left the old server or an earlier replacement running.
    for (const server of [state.postgres, runningIn(work)]) if (server) await stopPostgres(server)

    rmSync(work, { recursive: true, force: true })
    try {
      const server = await startPostgres(work, await freePort(), state.password, log)
      try {
        await fill(postgresUrl(server, state.password))
      } finally {
        await stopPostgres(server)
      }
      const home = join(folder, 'postgres')
      const kept = existsSync(home)
        ? `${home}.before-${new Date().toISOString().replaceAll(/[-:.]/g, '')}`
        : undefined
      if (kept) renameSync(home, kept)
      renameSync(join(work, 'postgres'), home)
      return kept
    } finally {
      rmSync(work, { recursive: true, force: true })
    }
  })
}
