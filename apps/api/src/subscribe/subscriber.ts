import type { Duplex } from 'node:stream'
import { zstdCompressSync } from 'node:zlib'
import type { WebSocket } from '@fastify/websocket'
import { type ChangeFeed, eventsOf, type FeedEvent, FellBehind } from '@skyweir/feed'
import { describeError } from '@skyweir/runtime'
import { toXrpcError, XrpcError } from '../errors.ts'
import { parseUpdate, type Request, type Wants } from './options.ts'

/** No more than this, and one event, waits in memory for a client. The rest waits in the change log. */
const CHUNK_BYTES = 256_000
const PING_MS = 30_000
const HELLO_MS = 60_000
const MAX_MESSAGES_A_MINUTE = 600
const MAX_REASON_BYTES = 123
const POLICY_VIOLATION = 1008
const TRY_AGAIN_LATER = 1013

const compressed = new WeakMap<FeedEvent, Buffer>()

export interface SubscriberOptions extends Request {
  feed: ChangeFeed
  /** The id of the log's row to start after. */
  after: number
  timeoutMs: number
  onSent(count: number): void
}

/** One socket of `/subscribe`. It is given more only when it has taken the last, so replay and live are one loop. */
export class Subscriber {
  private readonly socket: WebSocket
  private readonly wire: Duplex
  private readonly options: SubscriberOptions
  private readonly ending = new AbortController()
  private readonly hello = Promise.withResolvers<void>()
  private wants: Wants
  private messages = 0
  private failure: XrpcError | undefined

  /** `wire` is the connection under the socket. */
  constructor(socket: WebSocket, wire: Duplex, options: SubscriberOptions) {
    this.socket = socket
    this.wire = wire
    this.options = options
    this.wants = options.wants
    socket.on('close', () => this.end()).on('message', (data: Buffer) => this.receive(data))
  }

  /** Returns the error for which it was disconnected, if it did not leave by itself. */
  async run(): Promise<XrpcError | undefined> {
    const { feed, after, cursor = 0, requireHello } = this.options
    const pinging = setInterval(() => this.socket.ping(), PING_MS)
    const counting = setInterval(() => Object.assign(this, { messages: 0 }), 60_000)
    try {
      if (requireHello)
        await this.within(HELLO_MS, this.hello.promise, 'InvalidRequest', 'no options_update came')
      for await (const row of feed.follow(after, this.ending.signal)) {
        const events = eventsOf(row)
        for (
          let next = Math.max(cursor - row.timeUs, 0);
          next < events.length && !this.ending.signal.aborted;
        )
          next = await this.send(events, next)
      }
    } catch (error) {
      this.end(
        error instanceof FellBehind
          ? new XrpcError('ConsumerTooSlow', 'what it had not read has left the change log')
          : toXrpcError(error),
      )
    } finally {
      clearInterval(pinging)
      clearInterval(counting)
    }
    return this.failure
  }

  /** Sends a chunk in one write, and waits until the network has it. Returns where the next begins. */
  private async send(events: FeedEvent[], from: number): Promise<number> {
    const { compress, timeoutMs, onSent } = this.options
    const chunk: Buffer[] = []
    let next = from
    for (let bytes = 0; next < events.length && bytes < CHUNK_BYTES; next++) {
      const event = events[next] as FeedEvent
      if (!this.wants(event)) continue
      if (compress && !compressed.has(event)) compressed.set(event, zstdCompressSync(event.json))
      const message = (compress && compressed.get(event)) || event.json
      chunk.push(message)
      bytes += message.length
    }
    if (chunk.length === 0) return next
    const written = Promise.withResolvers<unknown>()
    this.wire.cork()
    for (const [index, message] of chunk.entries())
      this.socket.send(
        message,
        { binary: compress },
        index === chunk.length - 1 ? written.resolve : undefined,
      )
    this.wire.uncork()
    await this.within(timeoutMs, written.promise, 'ConsumerTooSlow', `it took nothing for ${timeoutMs} ms`)
    onSent(chunk.length)
    return next
  }

  private within(ms: number, work: Promise<unknown>, error: string, message: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new XrpcError(error, message)), ms)
      work.then(resolve).finally(() => clearTimeout(timer))
    })
  }

  private receive(data: Buffer): void {
    if (this.ending.signal.aborted) return
    try {
      if (++this.messages > MAX_MESSAGES_A_MINUTE)
        throw new XrpcError('RateLimitExceeded', `the limit is ${MAX_MESSAGES_A_MINUTE} messages a minute`)
      const wants = parseUpdate(data.toString())
      this.wants = wants ?? this.wants
      if (wants) this.hello.resolve()
    } catch (error) {
      this.end(toXrpcError(error))
    }
  }

  private end(failure?: XrpcError): void {
    if (this.ending.signal.aborted) return
    this.ending.abort()
    this.hello.resolve()
    this.failure = failure
    if (!failure) return
    const reason = `${failure.error}: ${describeError(failure)}`
      .replace(/[^ -~]/g, '?')
      .slice(0, MAX_REASON_BYTES)
    this.socket.close(failure.status >= 500 ? TRY_AGAIN_LATER : POLICY_VIOLATION, reason)
  }
}
