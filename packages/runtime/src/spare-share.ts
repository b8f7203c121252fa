/** Above this share of its time in use, an event loop keeps ingest waiting. */
const BUSY = 0.85
const LEAST_SHARE = 0.02

/**
 * For work that may fall behind, in a process that also ingests. Each call says how much of its usual amount the work
 * should take on now: the share halves while the event loop is busy, and grows back while it is not.
 */
export function spareShare(): () => number {
  let last = performance.eventLoopUtilization()
  let share = 1
  return () => {
    const now = performance.eventLoopUtilization()
    const isBusy = performance.eventLoopUtilization(now, last).utilization > BUSY
    last = now
    share = isBusy ? Math.max(share / 2, LEAST_SHARE) : Math.min(share * 1.5, 1)
    return share
  }
}
