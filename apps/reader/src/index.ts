import type { Log, Settings } from '@skyweir/runtime'
import { Reader, Relay, readerMetrics, type Upstream } from '@skyweir/source'
import type { Database } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import type { Registry } from 'prom-client'

export interface ReaderContext {
  settings: Settings
  db: Database
  stream: EventStream
  log: Log
  metrics: Registry
}

/** Follows a relay, given by its URL, or any other upstream, until the signal is aborted. */
export function runReader(
  context: ReaderContext,
  from: string | Upstream,
  signal: AbortSignal,
): Promise<void> {
  const { settings, db, stream } = context
  const shared = { db, log: context.log.child({ role: 'reader' }), metrics: readerMetrics(context.metrics) }
  const upstream =
    typeof from === 'string'
      ? new Relay({
          ...shared,
          url: from,
          start: settings.START_CURSOR ?? null,
          stallMs: settings.STALL_TIMEOUT_MS,
        })
      : from
  const limits = { leaseMs: settings.READER_LEASE_MS, maxStreamBytes: settings.STREAM_MAX_MB * 1e6 }
  return new Reader({ ...shared, ...limits, upstream, stream }).run(signal)
}
