import { setMaxListeners } from 'node:events'
import type { Log } from './log.ts'

/** Under the 30 seconds that Kubernetes allows by default. */
const GRACE_MS = 25_000

/**
 * Aborts on SIGINT, SIGTERM or SIGHUP. A second signal does not force an exit, since one Ctrl-C arrives
 * several times: from the terminal, and again through npm and the launcher.
 */
export function shutdownSignal(log: Log): AbortSignal {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => {
      if (controller.signal.aborted) return
      log.info({ signal: name }, 'stopping')
      controller.abort()
      setTimeout(() => {
        log.error('could not stop in time; unfinished entries stay pending')
        process.exit(1)
      }, GRACE_MS).unref()
    })
  }
  return controller.signal
}
