// The whole fleet's rates, without Prometheus: each process adds its own counters to totals in Redis.

import { readOldestParkedSeconds } from '@skyweir/indexer/unapplied'
import { aborted, type Log, promptly, repeat } from '@skyweir/runtime'
import { type EventStream, readBacklog, readLagSeconds } from '@skyweir/stream'
import type { Registry } from 'prom-client'
import type { Stores } from './stores.ts'

const PUBLISH_MS = 1000
const SAMPLE_MS = 2000
const SAMPLES = 450
/** A rate is taken over this many samples, since a process publishes its counts up to a second late. */
const SMOOTHING = 3
/** A role that has not been heard from for this long is not running. */
const ALIVE_MS = 10_000
const KEPT_SECONDS = 86_400

/** Each rate, and the metric that it is the sum of. */
const COUNTERS = {
  read: 'skyweir_reader_frames_total',
  indexed: 'skyweir_batch_entries_sum',
  records: 'skyweir_events_total',
  fetched: 'skyweir_jobs_total',
  backfilled: 'skyweir_backfill_records_total',
  requests: 'skyweir_request_duration_seconds_count',
  sent: 'skyweir_subscriber_events_total',
  hooked: 'skyweir_webhook_events_total',
  throttled: 'skyweir_limiter_throttled_total',
} as const

export type Role = 'reader' | 'worker' | 'hydrator' | 'api'
export type Rates = Record<keyof typeof COUNTERS, number>

/**
 * One point of the history. Redis stores running totals, which `readFleetStats` turns into rates a second.
 */
export interface Sample extends Rates {
  at: number
  lag: number
  pending: number
  /** As in `/status`: the age of the oldest entry that is unread, pending or parked. */
  lagSeconds: number
  oldestParkedSeconds: number
}

const NAMES = Object.keys(COUNTERS) as (keyof Rates)[]
const keysOf = ({ key }: EventStream) => ({
  totals: `${key}:pulse:totals`,
  roles: `${key}:pulse:roles`,
  samples: `${key}:pulse:samples`,
  turn: `${key}:pulse:turn`,
})

/** Publishes this process's counts every second. They are only for display, so failures are ignored. */
export async function publishStats(
  { db, stream, metrics, log }: Stores & { metrics: Registry; log: Log },
  roles: Role[],
  signal: AbortSignal,
): Promise<void> {
  const keys = keysOf(stream)
  let sent = new Map<string, number>()
  async function step(): Promise<void> {
    const before = sent
    sent = await readCounts(metrics)
    const commands = stream.redis.pipeline()
    for (const [field, count] of sent)
      if (count > (before.get(field) ?? 0))
        commands.hincrby(keys.totals, field, count - (before.get(field) ?? 0))
    for (const role of roles) commands.hset(keys.roles, role, Date.now())
    await commands.expire(keys.totals, KEPT_SECONDS).expire(keys.roles, KEPT_SECONDS).exec()
    if (await stream.redis.set(keys.turn, '', 'PX', SAMPLE_MS - PUBLISH_MS / 2, 'NX'))
      await takeSample({ db, stream })
  }
  await Promise.race([
    repeat({ doing: 'counting', log, signal }, () =>
      step().then(
        () => PUBLISH_MS,
        () => PUBLISH_MS,
      ),
    ),
    aborted(signal),
  ])
}

/**
 * Records and fetches are also counted by metric label, in fields such as `records app.bsky.feed.post
 * applied`.
 */
async function readCounts(metrics: Registry): Promise<Map<string, number>> {
  const counts = new Map<string, number>()
  for (const name of NAMES) {
    const series = COUNTERS[name]
    const { values = [] } = (await metrics.getSingleMetric(series.replace(/_(sum|count)$/, ''))?.get()) ?? {}
    for (const { value, labels, metricName = series } of values as ((typeof values)[number] & {
      metricName?: string
    })[]) {
      if (metricName !== series) continue
      counts.set(name, (counts.get(name) ?? 0) + value)
      if (name === 'records' || name === 'fetched')
        counts.set(`${name} ${labels.collection ?? labels.kind} ${labels.outcome}`, value)
    }
  }
  return counts
}

async function takeSample({ db, stream }: Stores): Promise<void> {
  const { redis } = stream
  const keys = keysOf(stream)
  const [totals, { lag, pending, oldestPendingSeconds }, oldestUnreadSeconds, oldestParkedSeconds] =
    await Promise.all([
      redis.hmget(keys.totals, ...NAMES),
      readBacklog(stream),
      readLagSeconds(stream),
      // Take the sample even while Postgres is down, since it shows the backlog growing.
      promptly(readOldestParkedSeconds(db)).catch(() => 0),
    ])
  const sample = {
    at: Date.now(),
    lag,
    pending,
    lagSeconds: Math.max(oldestUnreadSeconds, oldestPendingSeconds, oldestParkedSeconds),
    oldestParkedSeconds,
    ...Object.fromEntries(NAMES.map((name, i) => [name, Number(totals[i])])),
  }
  await redis
    .pipeline()
    .rpush(keys.samples, JSON.stringify(sample))
    .ltrim(keys.samples, -SAMPLES, -1)
    .expire(keys.samples, KEPT_SECONDS)
    .exec()
}

/** The last quarter of an hour, the totals since Redis was last empty, and the roles that are running. */
export async function readFleetStats(stream: EventStream) {
  const { redis } = stream
  const keys = keysOf(stream)
  const [stored, totals, roles] = await Promise.all([
    redis.lrange(keys.samples, 0, -1),
    redis.hgetall(keys.totals),
    redis.hgetall(keys.roles),
  ])
  const samples = stored
    // A process of an older version may have taken the sample.
    .map((json): Sample => ({ oldestParkedSeconds: 0, ...JSON.parse(json) }))
    .filter(({ at }) => at > Date.now() - SAMPLES * SAMPLE_MS)
  const history = samples.slice(1).map((sample, index): Sample => {
    const before = samples[Math.max(index + 1 - SMOOTHING, 0)] ?? sample
    const rate = (name: keyof Rates) =>
      Math.round(Math.max((sample[name] - before[name]) / Math.max(sample.at - before.at, 1), 0) * 10_000) /
      10
    return { ...sample, ...Object.fromEntries(NAMES.map((name) => [name, rate(name)])) }
  })
  const byOutcome = (name: keyof Rates) => {
    const counts = new Map<string, Record<string, number>>()
    for (const [field, count] of Object.entries(totals)) {
      const [counter, what, outcome] = field.split(' ')
      if (counter === name && what && outcome)
        counts.set(what, { ...counts.get(what), [outcome]: Number(count) })
    }
    return Object.fromEntries(counts)
  }
  const latest = history.findLast(({ at }) => at > Date.now() - ALIVE_MS)
  return {
    history,
    rates: Object.fromEntries(NAMES.map((name) => [name, latest?.[name] ?? 0])) as Rates,
    collections: byOutcome('records'),
    fetches: byOutcome('fetched'),
    running: Object.keys(roles).filter((role) => Number(roles[role]) > Date.now() - ALIVE_MS) as Role[],
  }
}
