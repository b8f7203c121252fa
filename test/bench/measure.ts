import { readdirSync, readFileSync } from 'node:fs'
import { until } from '../support/until.ts'

export const AN_HOUR = 3_600_000

const statusMb = (pid, field) =>
  Math.round(
    (new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024) / 1e6,
  )

/** A process's resident memory, at its peak and now. Like its CPU time, these need Linux. */
export const peakMb = (pid) => statusMb(pid, 'VmHWM')
export const residentMb = (pid) => statusMb(pid, 'VmRSS')

export const percentile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length * share)]

/** The CPU time so far of a process and its children, running or ended. */
export function cpuSeconds(pid, withChildren) {
  const stat = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').map(Number)
    } catch {
      return []
    }
  }
  const family = withChildren
    ? readdirSync('/proc')
        .map(stat)
        .filter((fields) => fields[1] === pid)
    : []
  const ticks = [stat(pid), ...family].flatMap((fields) => fields.slice(11, withChildren ? 15 : 13))
  return ticks.reduce((sum, value) => sum + value, 0) / 100
}

/** For runs of a few seconds, which a busy moment on the machine can sway as it cannot sway a long one. */
export async function medianOfThree(run) {
  const runs = [await run(), await run(), await run()]
  console.log(`(three runs: ${runs.map(({ seconds }) => seconds.toFixed(1)).join(', ')} s)`)
  return runs.sort((a, b) => a.seconds - b.seconds)[1]
}

/** Tables with their indexes and TOAST, as the run left them: no vacuum, no rebuild. */
export async function diskBytes(query, except = '') {
  const [{ bytes }] = await query(
    `select sum(pg_total_relation_size(relid))::bigint as bytes from pg_stat_user_tables where relname <> $1`,
    [except],
  )
  return bytes
}

/**
 * Holds a network's frames back until a client has subscribed, then releases them all, and times from there
 * until `finished`. So start-up is left out, and every system starts from a full backlog on the socket.
 * `subscribe` starts the system and returns its processes' ids by name.
 */
export async function timeFromSocket({ network: { log }, pids }, subscribe, finished) {
  const frames = log.frames.splice(0)
  const own = await subscribe()
  await until('it subscribes', () => log.listenerCount('append') > 0, 120_000)
  const startedAt = performance.now()
  const readCpu = () =>
    Object.entries({ ...own, ...pids }).map(([name, pid]) => [name, cpuSeconds(pid, name !== 'sandbox')])
  const before = Object.fromEntries(readCpu())
  for (const frame of frames) log.append(frame)
  await until('it has committed every event', finished, AN_HOUR, 100)
  return {
    seconds: (performance.now() - startedAt) / 1000,
    cpu: readCpu().map(([name, seconds]) => [name, seconds - before[name]]),
    memory: Object.entries(own).map(([name, pid]) => [name, peakMb(pid)]),
  }
}

/** A copy of a database starts with nothing in Postgres's buffers, where a running one has its indexes. */
export async function warm({ query }) {
  await query('create extension pg_prewarm')
  await query(`select pg_prewarm(indexrelid) from pg_stat_user_indexes`)
  await query(
    `select pg_prewarm(relid) from pg_stat_user_tables where relname in ('actor', 'identity', 'actor_count')`,
  )
}
