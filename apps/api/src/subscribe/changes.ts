// `/subscribe`: the change log, as Jetstream v1 would give it.
import { zstdCompressSync } from 'node:zlib'
import { type FeedEvent, FellBehind } from '@skyweir/changefeed'
import { XrpcError } from '@skyweir/protocol'
import { aborted } from '@skyweir/runtime'
import { findInLog, readLogEnd } from '@skyweir/store'
import { Counter } from 'prom-client'
import type { ApiContext } from '../context.ts'
import { type EventFilter, parseRequest, parseUpdate } from './options.ts'
import { type Outlet, within } from './outlet.ts'
import type { Subscription } from './subscription.ts'

const HELLO_MS = 60_000
const MAX_MESSAGES_A_MINUTE = 600
/** Tells a client that events after its cursor were pruned. The value is the last pruned event's `time_us`. */
const OUTDATED_HEADER = 'Skyweir-Outdated-Cursor'

const compressed = new WeakMap<FeedEvent, Buffer>()

export function subscribeChanges(api: ApiContext): Subscription {
  const outdated = new Counter({
    name: 'skyweir_subscriber_outdated_cursors_total',
    help: 'Subscribers whose cursor was too old, and that were started at the oldest event.',
    registers: [api.ingest.context.metrics],
  })
  return async ({ query, headers }, responseHeaders) => {
    const asked = parseRequest(query, headers['socket-encoding'])
    const { compress, requireHello } = asked
    const { cursor, after, lostThroughUs } = await locate(api, asked.cursor)
    if (lostThroughUs && asked.strictCursor) throw cursorTooOld(lostThroughUs)
    if (lostThroughUs) responseHeaders.push(`${OUTDATED_HEADER}: ${lostThroughUs}`)
    return async (outlet) => {
      if (lostThroughUs) outdated.inc()
      let { accepts } = asked
      const hello = Promise.withResolvers<void>()
      onUpdate(outlet, (update) => {
        accepts = update
        hello.resolve()
      })
      if (requireHello)
        await within(
          HELLO_MS,
          Promise.race([hello.promise, aborted(outlet.signal)]),
          'InvalidRequest',
          'no options_update came',
        )
      try {
        for await (const events of api.feed.follow(after, outlet.signal)) {
          const wanted = events.values().filter((event) => event.timeUs >= cursor && accepts(event))
          await outlet.send(
            wanted.map((event) => (compress ? compressedJson(event) : event.json)),
            compress,
          )
        }
      } catch (error) {
        throw error instanceof FellBehind
          ? new XrpcError('ConsumerTooSlow', 'what it had not read has left the change log')
          : error
      }
    }
  }
}

/**
 * Finds where in the change log a subscriber starts. A cursor beyond the end means live, as at Jetstream. The
 * head is read before the end, so that an event written between the two reads is not skipped.
 */
async function locate({ feed, reads }: ApiContext, cursor: number | undefined) {
  const head = await feed.head()
  if (cursor === undefined || cursor > (await readLogEnd(reads))) return { cursor: 0, after: head }
  const { afterId, prunedThroughUs } = await findInLog(reads, cursor)
  return {
    cursor,
    after: afterId,
    lostThroughUs: cursor > 0 && cursor < prunedThroughUs ? prunedThroughUs : undefined,
  }
}

function cursorTooOld(lostThroughUs: number): XrpcError {
  return new XrpcError(
    'CursorTooOld',
    `The cursor is too old: the change log has lost what came up to ${lostThroughUs}. Use 0 for the oldest that it has.`,
  )
}

function compressedJson(event: FeedEvent): Buffer {
  const message = compressed.get(event) ?? zstdCompressSync(event.json)
  compressed.set(event, message)
  return message
}

function onUpdate(outlet: Outlet, apply: (accepts: EventFilter) => void): void {
  let minute = { endsAt: 0, messages: 0 }
  outlet.socket.on('message', (data: Buffer) => {
    if (outlet.signal.aborted) return
    if (performance.now() > minute.endsAt) minute = { endsAt: performance.now() + 60_000, messages: 0 }
    try {
      if (++minute.messages > MAX_MESSAGES_A_MINUTE)
        throw new XrpcError('RateLimitExceeded', `the limit is ${MAX_MESSAGES_A_MINUTE} messages a minute`)
      const accepts = parseUpdate(data.toString())
      if (accepts) apply(accepts)
    } catch (error) {
      outlet.fail(error)
    }
  })
}
