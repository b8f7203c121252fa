// The reader role: follows each source and each labeler, and appends what they send to the stream.
//
// - Each source has its own lease, cursor and connection, so a source that fails holds up no other.
// - Any number of these may run. For each source one reads, and the others stand by.
// - Labelers are added and removed while it runs. The other sources are fixed by the settings.
import type { Database } from '@skyweir/db'
import { Resolver } from '@skyweir/identity'
import { deadLetterNote } from '@skyweir/indexer/unapplied'
import { forgetUnfollowed } from '@skyweir/labels'
import { openHttp } from '@skyweir/network'
import type { Refusal } from '@skyweir/protocol'
import { type Log, repeat, type Settings } from '@skyweir/runtime'
import {
  labelerUpstreams,
  openUpstreams,
  Reader,
  readerMetrics,
  type Upstream,
} from '@skyweir/source/reading'
import type { EventStream } from '@skyweir/stream'
import type { Registry } from 'prom-client'

const LABELERS_POLL_MS = 500

export interface ReaderContext {
  settings: Settings
  db: Database
  stream: EventStream
  log: Log
  metrics: Registry
}

type Read = (upstream: Upstream, signal: AbortSignal) => Promise<void>

/** Throws for a bad setting. Returns a function that follows every source and labeler until its signal is aborted. */
export async function openReader(context: ReaderContext): Promise<(signal: AbortSignal) => Promise<void>> {
  const upstreams = await openUpstreams(withDeadLetters(context))
  const read = readerOf(context)
  return async (signal) => {
    await Promise.all([
      ...upstreams.map((upstream) => read(upstream, signal)),
      followLabelers(context, read, signal),
    ])
  }
}

function withDeadLetters(context: ReaderContext) {
  return { ...context, deadLetter: (refusal: Refusal) => deadLetterNote(context.db, refusal) }
}

/** Returns a function that reads any one upstream into the stream. It registers metrics, so call it only once. */
export function readerOf({ settings, db, stream, log, metrics }: ReaderContext): Read {
  const options = {
    db,
    stream,
    log: log.child({ role: 'reader' }),
    metrics: readerMetrics(metrics),
    leaseMs: settings.READER_LEASE_MS,
    maxStreamBytes: settings.STREAM_MAX_MB * 1e6,
  }
  return (upstream, signal) => new Reader({ ...options, upstream }).run(signal)
}

async function followLabelers(context: ReaderContext, read: Read, signal: AbortSignal): Promise<void> {
  const { settings, stream, db, log } = context
  using http = openHttp(settings, stream)
  const resolver = new Resolver(http, settings)
  const running = new Map<string, { stopping: AbortController; done: Promise<void> }>()
  await repeat({ doing: 'reading the labelers', log, signal }, async () => {
    const followed = await labelerUpstreams({ ...withDeadLetters(context), resolver })
    for (const [address, { stopping, done }] of running) {
      if (followed.has(address)) continue
      stopping.abort()
      await done
      // This comes after the reader has stopped, since a running reader would put its source's row back.
      await forgetUnfollowed(db)
      running.delete(address)
    }
    for (const [address, open] of followed) {
      if (running.has(address)) continue
      const stopping = new AbortController()
      running.set(address, { stopping, done: read(open(), AbortSignal.any([signal, stopping.signal])) })
    }
    return LABELERS_POLL_MS
  })
  await Promise.all(running.values().map(({ done }) => done))
}
