import { promptly } from '@skyweir/runtime'
import { Gauge, type Registry } from 'prom-client'
import type { FeedLag } from './feed-lag.ts'
import { STORES } from './refusals.ts'
import { readStatus, type Status } from './status.ts'
import type { Stores } from './stores.ts'

/**
 * Serves the figures of `/status` as gauges. If they cannot be read, `/metrics` leaves them out and serves
 * the rest.
 */
export function registerStatusMetrics(registry: Registry, stores: Stores): void {
  let reading: Promise<Status | undefined> | undefined
  const read = () => {
    reading ??= promptly(readStatus(stores))
      .catch(() => undefined)
      .finally(() => {
        reading = undefined
      })
    return reading
  }
  const gauge = (
    name: string,
    help: string,
    labelNames: string[],
    values: (status: Status) => [Record<string, string>, number][],
  ) =>
    new Gauge({
      name: `skyweir_${name}`,
      help,
      labelNames,
      registers: [registry],
      async collect() {
        const status = await read()
        this.reset()
        for (const [labels, value] of status ? values(status) : []) this.set(labels, value)
      },
    })
  const overall = (name: string, help: string, value: (status: Status) => number) =>
    gauge(name, help, [], (status) => [[{}, value(status)]])
  const bySource = (
    name: string,
    help: string,
    value: (source: Status['sources'][number]) => number | boolean,
  ) =>
    gauge(name, help, ['source', 'kind'], ({ sources }) =>
      // These gauges drive alerts, so they leave out labelers that only a viewer chose: those are not the
      // operator's to fix.
      sources
        .filter(({ isForViewers }) => !isForViewers)
        .map((source) => [{ source: source.url, kind: source.kind }, Number(value(source))]),
    )
  const byFeed = (
    kind: FeedLag['kind'],
    name: string,
    help: string,
    value: (feed: FeedLag) => number | boolean,
  ) =>
    gauge(`${kind}_${name}`, help, [kind], ({ feeds = [] }) =>
      feeds.filter((feed) => feed.kind === kind).map((feed) => [{ [kind]: feed.name }, Number(value(feed))]),
    )

  byFeed(
    'webhook',
    'lag_seconds',
    'Age of the oldest change that it has yet to be sent.',
    (feed) => feed.lagSeconds,
  )
  byFeed('webhook', 'paused', '1 while an operator has paused it.', (feed) => feed.paused)
  byFeed(
    'consumer',
    'lag_seconds',
    'Age of the oldest change that it has yet to acknowledge.',
    (feed) => feed.lagSeconds,
  )
  gauge(
    'store_refusing',
    '1 while a store answers reads and refuses writes.',
    ['store'],
    ({ refusals = [] }) =>
      STORES.map((store) => [{ store }, Number(refusals.some((refusal) => refusal.store === store))]),
  )
  overall('stream_length', 'Entries in the stream.', ({ stream }) => stream.length)
  overall(
    'stream_pending',
    'XPENDING: entries read and not yet acknowledged.',
    ({ stream }) => stream.pending,
  )
  overall('stream_lag', 'Entries that the group has yet to read.', ({ stream }) => stream.lag)
  overall(
    'stream_oldest_pending_seconds',
    'Age of the oldest pending entry.',
    ({ stream }) => stream.oldestPendingSeconds,
  )
  overall(
    'lag_seconds',
    'Age of the oldest entry that is unread, pending or parked.',
    (status) => status.lagSeconds,
  )
  overall(
    'oldest_parked_seconds',
    'How long the oldest parked entry has been parked.',
    (status) => status.oldestParkedSeconds,
  )
  overall(
    'parked_share',
    'The share of recent events that are parked, from 0 to 1.',
    (status) => status.parkedShare,
  )
  overall('dead_letters', 'Entries set aside for good.', (status) => status.deadLetters)
  overall('parked', 'Entries waiting for a key.', (status) => status.parked)
  overall('repo_gaps', 'Repos with a gap in their chain of commits.', (status) => status.gaps)
  overall('sweep_unfinished', '1 from a loss of events until every repo has been checked.', ({ sweep }) =>
    Number(sweep !== undefined && sweep.state !== 'done'),
  )
  overall('sweep_remaining', 'Repos that the sweep has yet to check.', ({ sweep }) =>
    sweep ? sweep.total - sweep.checked : 0,
  )
  overall(
    'held_repairs',
    'Repos with a gap that the settings keep from repair.',
    ({ heldRepairs }) => heldRepairs?.repos ?? 0,
  )
  overall('waiting_records', 'Missing records that are waiting to be fetched.', ({ jobs }) => jobs.records)
  overall('waiting_repos', 'Repos that are waiting to be fetched.', ({ jobs }) => jobs.repos)
  overall(
    'waiting_labelled',
    'Labelled records and their blobs that are waiting to be fetched.',
    ({ jobs }) => jobs.labelled,
  )
  overall('failed_jobs', 'Fetches that have failed for good.', ({ jobs }) => jobs.failed)
  bySource('source_connected', '1 while a reader is connected.', (source) => source.connected)
  bySource('source_cursor', 'The seq of the last frame appended.', (source) => source.cursor)
  bySource('source_committed', 'The checkpoint.', (source) => source.committed)
  bySource('source_paused', '1 while an operator has paused it.', (source) => source.paused)
  bySource('source_silent_seconds', 'Since its last frame.', (source) => source.silentSeconds ?? Number.NaN)
  bySource(
    'source_behind_seconds',
    'The age of its last frame when that was read.',
    (source) => source.behindSeconds ?? Number.NaN,
  )
  bySource('source_anomaly', '1 if its seqs restarted or jumped.', (source) => source.anomaly !== undefined)
}
