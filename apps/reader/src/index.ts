import type { Log, Settings } from '@skyweir/runtime'
import { Reader, readerMetrics, type Upstream } from '@skyweir/source'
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

/** Follows every one of the upstreams until the signal is aborted. Each has a lease and a cursor of its own. */
export async function runReader(
  { settings, db, stream, log, metrics }: ReaderContext,
  upstreams: Upstream[],
  signal: AbortSignal,
): Promise<void> {
  const options = {
    db,
    stream,
    log: log.child({ role: 'reader' }),
    metrics: readerMetrics(metrics),
    leaseMs: settings.READER_LEASE_MS,
    maxStreamBytes: settings.STREAM_MAX_MB * 1e6,
  }
  await Promise.all(upstreams.map((upstream) => new Reader({ ...options, upstream }).run(signal)))
}
