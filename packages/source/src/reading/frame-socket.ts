import type { IncomingMessage } from 'node:http'
import type { LookupFunction } from 'node:net'
import { WebSocket } from 'ws'
import { DELIVERY_BYTES, DELIVERY_FRAMES } from './upstream.ts'

/** A frame over the protocol's limit is still received up to this size, so that its seq can be read. */
export const MAX_MESSAGE_BYTES = 32_000_000
const QUEUE_BYTES = 4_000_000
const QUEUE_FRAMES = 20_000

const MAX_STALL_DOUBLINGS = 5
const MAX_REFUSAL_LENGTH = 300

/** The upstream answered with an HTTP error. The message has the start of its body. */
export class Refused extends Error {
  readonly status: number

  constructor(status: number, body: string) {
    super(`the upstream answered ${status} ${body}`.trim())
    this.status = status
  }
}

/**
 * How long a connection may send nothing before it is replaced. The time doubles with each stall, so that a source
 * that is merely quiet is not connected to over and over.
 */
export class StallTimeout {
  stalls = 0
  private readonly baseMs: number

  constructor(baseMs: number) {
    this.baseMs = baseMs
  }

  get ms(): number {
    return this.baseMs * 2 ** Math.min(this.stalls, MAX_STALL_DOUBLINGS)
  }
}

export interface SocketOptions {
  headers?: Record<string, string>
  protocol?: string
  /** A message to send as soon as the connection is open. */
  hello?: string
  /** A DNS lookup in place of the system's, which can refuse private addresses. */
  lookup?: LookupFunction | undefined
}

/** A WebSocket that is read on demand. While nobody takes its frames, it stops reading from the network. */
export class FrameSocket {
  private readonly socket: WebSocket
  private readonly stallTimeout: StallTimeout
  private readonly queue: Buffer[] = []
  private queuedBytes = 0
  private quietSince = performance.now()
  private failure: Error | undefined
  private wake = () => {}

  constructor(
    url: string,
    stallTimeout: StallTimeout,
    { headers, protocol, hello, lookup }: SocketOptions = {},
  ) {
    this.stallTimeout = stallTimeout
    this.socket = new WebSocket(url, protocol, {
      maxPayload: MAX_MESSAGE_BYTES,
      lookup,
      perMessageDeflate: false,
      handshakeTimeout: 10_000,
      headers: { 'user-agent': 'skyweir', ...headers },
    })
    this.socket
      .on('open', () => {
        if (hello) this.send(hello)
        this.wake()
      })
      .on('unexpected-response', (_request, response) => this.refused(response))
      .on('message', (frame: Buffer) => this.enqueue(frame))
      .on('error', (error) => this.fail(error))
      .on('close', (code) => this.fail(new Error(`the upstream closed the connection (${code})`)))
  }

  get connected(): boolean {
    return this.socket.readyState === WebSocket.OPEN
  }

  async take(waitMs: number): Promise<Buffer[]> {
    if (this.queue.length === 0) await this.waitForFrames(waitMs)
    let count = 0
    let bytes = 0
    for (; count < this.queue.length && count < DELIVERY_FRAMES && bytes < DELIVERY_BYTES; count++) {
      bytes += this.queue[count]?.length ?? 0
    }
    const frames = this.queue.splice(0, count)
    this.queuedBytes -= bytes
    // The quiet time runs from here, so that a pause for backpressure is not taken for a stall.
    if (count > 0) this.quietSince = performance.now()
    if (this.socket.isPaused && !this.isFull()) this.socket.resume()
    return frames
  }

  /** Does nothing unless the connection is open. */
  send(text: string): void {
    if (this.connected) this.socket.send(text)
  }

  close(): void {
    this.socket.terminate()
  }

  private async waitForFrames(waitMs: number): Promise<void> {
    if (this.failure) throw this.failure
    // Pings do not count: an upstream can answer them and yet have stopped sending.
    const untilStallMs = this.quietSince + this.stallTimeout.ms - performance.now()
    if (untilStallMs <= 0) {
      const stalled = new Error(`no frame for ${this.stallTimeout.ms} ms`)
      this.stallTimeout.stalls++
      throw stalled
    }
    const { promise, resolve } = Promise.withResolvers<void>()
    const timer = setTimeout(resolve, Math.min(waitMs, untilStallMs))
    this.wake = resolve
    await promise
    clearTimeout(timer)
  }

  private refused(response: IncomingMessage): void {
    let body = ''
    const fail = () => this.fail(new Refused(response.statusCode ?? 0, body.slice(0, MAX_REFUSAL_LENGTH)))
    response.setEncoding('utf8').on('error', fail).on('close', fail)
    response.on('data', (text: string) => {
      body += text
      if (body.length > MAX_REFUSAL_LENGTH) response.destroy()
    })
  }

  private enqueue(frame: Buffer): void {
    this.queue.push(frame)
    this.queuedBytes += frame.length
    if (this.isFull()) this.socket.pause()
    this.wake()
  }

  private isFull(): boolean {
    return this.queuedBytes >= QUEUE_BYTES || this.queue.length >= QUEUE_FRAMES
  }

  private fail(error: Error): void {
    this.failure ??= error
    this.wake()
  }
}
