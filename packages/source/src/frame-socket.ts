import { WebSocket } from 'ws'
import { DELIVERY_BYTES, DELIVERY_FRAMES } from './feed.ts'

/** A frame over the protocol's limit is still received up to this size, so that its seq can be read. */
export const MAX_MESSAGE_BYTES = 32_000_000
const QUEUE_BYTES = 4_000_000
const QUEUE_FRAMES = 20_000

export class Stalled extends Error {}

/** A WebSocket that is read on demand. While nobody takes its frames, it stops reading from the network. */
export class FrameSocket {
  private readonly socket: WebSocket
  private readonly stallMs: () => number
  private readonly queue: Buffer[] = []
  private queuedBytes = 0
  private quietSince = performance.now()
  private failure: Error | undefined
  private wake = () => {}

  constructor(url: string, stallMs: () => number) {
    this.stallMs = stallMs
    this.socket = new WebSocket(url, {
      maxPayload: MAX_MESSAGE_BYTES,
      perMessageDeflate: false,
      handshakeTimeout: 10_000,
      headers: { 'user-agent': 'skyweir' },
    })
    this.socket
      .on('open', () => this.wake())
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

  close(): void {
    this.socket.terminate()
  }

  private async waitForFrames(waitMs: number): Promise<void> {
    if (this.failure) throw this.failure
    // Pings do not count: an upstream can answer them and yet have stopped sending.
    const patienceMs = this.quietSince + this.stallMs() - performance.now()
    if (patienceMs <= 0) throw new Stalled(`no frame for ${this.stallMs()} ms`)
    const { promise, resolve } = Promise.withResolvers<void>()
    const timer = setTimeout(resolve, Math.min(waitMs, patienceMs))
    this.wake = resolve
    await promise
    clearTimeout(timer)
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
