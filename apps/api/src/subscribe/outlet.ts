import type { Duplex } from 'node:stream'
import type { WebSocket } from '@fastify/websocket'
import { XrpcError } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { toXrpcError } from '../errors.ts'

/** At most this many bytes, plus one message, are buffered for a client. The rest stays in Postgres. */
const CHUNK_BYTES = 256_000
const PING_MS = 30_000
const MAX_REASON_BYTES = 123
const POLICY_VIOLATION = 1008
const TRY_AGAIN_LATER = 1013

export interface OutletOptions {
  timeoutMs: number
  onSent(count: number): void
}

/**
 * A subscriber's socket, with backpressure: `send` waits for each write, so replay and live can share one
 * loop.
 */
export class Outlet {
  readonly socket: WebSocket
  private readonly wire: Duplex
  private readonly options: OutletOptions
  private readonly ending = new AbortController()
  readonly signal = this.ending.signal
  private failure: XrpcError | undefined

  /** `wire` is the TCP connection under the WebSocket. It is corked so that a chunk goes out in one write. */
  constructor(socket: WebSocket, wire: Duplex, options: OutletOptions) {
    this.socket = socket
    this.wire = wire
    this.options = options
    socket.on('close', () => this.ending.abort())
  }

  /** Feeds the socket until it closes. Returns the error that closed it, or undefined if the client left. */
  async run(feed: (outlet: Outlet) => Promise<void>): Promise<XrpcError | undefined> {
    const pinging = setInterval(() => this.socket.ping(), PING_MS)
    await feed(this).catch((error) => this.fail(error))
    clearInterval(pinging)
    return this.failure
  }

  /** Writes the messages a chunk at a time, and returns once the last has been handed to the network. */
  async send(messages: Iterable<Buffer>, binary: boolean): Promise<void> {
    let chunk: Buffer[] = []
    let bytes = 0
    for (const message of messages) {
      chunk.push(message)
      bytes += message.length
      if (bytes < CHUNK_BYTES) continue
      await this.write(chunk, binary)
      chunk = []
      bytes = 0
    }
    await this.write(chunk, binary)
  }

  fail(error: unknown): void {
    if (this.signal.aborted) return
    this.ending.abort()
    const failure = toXrpcError(error)
    this.failure = failure
    const reason = `${failure.error}: ${describeError(failure)}`
      .replace(/[^ -~]/g, '?')
      .slice(0, MAX_REASON_BYTES)
    this.socket.close(failure.status >= 500 ? TRY_AGAIN_LATER : POLICY_VIOLATION, reason)
  }

  private async write(chunk: Buffer[], binary: boolean): Promise<void> {
    const { timeoutMs, onSent } = this.options
    if (chunk.length === 0 || this.signal.aborted) return
    const written = Promise.withResolvers<unknown>()
    this.wire.cork()
    for (const [index, message] of chunk.entries())
      this.socket.send(message, { binary }, index === chunk.length - 1 ? written.resolve : undefined)
    this.wire.uncork()
    await within(timeoutMs, written.promise, 'ConsumerTooSlow', `it took nothing for ${timeoutMs} ms`)
    onSent(chunk.length)
  }
}

export function within(ms: number, work: Promise<unknown>, error: string, message: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new XrpcError(error, message)), ms)
    work.then(resolve).finally(() => clearTimeout(timer))
  })
}
