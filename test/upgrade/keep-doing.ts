import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'

/** Does something again and again, until `stop` is called or the test ends. */
export function keepDoing(act, restMs = 10) {
  let isStopped = false
  const done = (async () => {
    for (; !isStopped; await sleep(restMs)) await act()
  })()
  const stop = () => {
    isStopped = true
    return done
  }
  onTestFinished(stop)
  return { stop }
}
