import { once } from 'node:events'
import { setTimeout } from 'node:timers/promises'
import type { Log } from './log.ts'
import { describeError } from './operator-error.ts'

/** Doubles with each attempt from 0, up to a cap, and is jittered down by as much as half. */
export function backoffMs(attempt: number, baseMs: number, capMs: number): number {
  return Math.round(Math.min(capMs, baseMs * 2 ** attempt) * (1 - Math.random() / 2))
}

/** Waits, or returns early once the signal is aborted. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await setTimeout(ms, undefined, { signal }).catch(() => {})
}

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort')
}

export interface Loop {
  /** What is being done, for the log: "reading the stream". */
  doing: string
  log: Log
  signal: AbortSignal
}

/**
 * Runs `step` until the signal is aborted. A step returns how long to wait before the next. One that throws
 * is logged and tried again with backoff, without limit: that is how every role outlasts an outage.
 */
export async function repeat({ doing, log, signal }: Loop, step: () => Promise<number>): Promise<void> {
  for (let failures = 0; !signal.aborted; ) {
    let waitMs: number
    try {
      waitMs = await step()
      failures = 0
    } catch (error) {
      if (signal.aborted) return
      waitMs = backoffMs(failures++, 100, 3000)
      logFailure(log, doing, error, waitMs)
    }
    if (waitMs > 0) await pause(waitMs, signal)
  }
}

/** Retries with backoff until `attempt` succeeds. Returns false if the signal was aborted first. */
export async function persist({ doing, log, signal }: Loop, attempt: () => Promise<void>): Promise<boolean> {
  for (let failures = 0; ; failures++) {
    try {
      await attempt()
      return true
    } catch (error) {
      const retryInMs = backoffMs(failures, 100, 3000)
      logFailure(log, doing, error, retryInMs)
      await pause(retryInMs, signal)
      if (signal.aborted) return false
    }
  }
}

/** A bug is logged with its stack. `fetch` reports a network failure as a `TypeError` too, but gives that a cause. */
function logFailure(log: Log, doing: string, error: unknown, retryInMs: number): void {
  const details = { error: describeError(error), retryInMs }
  const isBug = error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError
  if (isBug && !error.cause) log.error({ ...details, stack: error.stack }, `${doing} failed because of a bug`)
  else log.warn(details, `${doing} failed`)
}
