import { randomUUID } from 'node:crypto'
import { type Argument, script } from '@skyweir/runtime/redis'
import { type EventStream, LARGE_FRAME_BYTES } from './event-stream.ts'

const acquire = script<string | null>(new URL('lua/acquire.lua', import.meta.url))
const append = script<number | null>(new URL('lua/append.lua', import.meta.url), { grows: true })
const release = script<null>(new URL('lua/release.lua', import.meta.url))

export interface Outgoing {
  frame: Buffer
  /** False for a frame whose seq does not belong to the epoch's numbering. */
  inSequence: boolean
}

/** Another reader has the lease, or Redis has lost or rolled back what this one appended. */
export class LeaseLost extends Error {
  constructor() {
    super('the lease or the cursor in Redis is no longer as this reader left it')
  }
}

/** The right to append one source's frames. An append fails unless the lease is still held. Calls must not overlap. */
export class Lease {
  /** The seq of the last frame appended, or null before the first. */
  cursor: number | null = null
  private epoch = 0
  private readonly token = randomUUID()
  private readonly stream: EventStream
  private readonly key: string
  private readonly heard: string
  private readonly ttlMs: number
  private readonly format: string

  /** `format` names the field that holds each frame. */
  constructor(stream: EventStream, source: string, ttlMs: number, format = 'frame') {
    this.heard = stream.heardKey(source)
    this.format = format
    this.stream = stream
    this.key = stream.leaseKey(source)
    this.ttlMs = ttlMs
  }

  /**
   * Takes the lease, and sets `cursor` to the later of Redis's cursor and the checkpoint. False while another reader
   * holds the lease, or if the ledger has another generation of Postgres.
   */
  async acquire(epoch: number, checkpoint: number | null, generation = ''): Promise<boolean> {
    const { redis, ledger, saved } = this.stream
    await this.stream.open()
    const args = [this.token, this.ttlMs, epoch, checkpoint ?? '', generation]
    const cursor = await acquire(redis, [this.key, ledger, saved], args)
    if (cursor === null) return false
    this.epoch = epoch
    this.cursor = cursor === '' ? null : Number(cursor)
    return true
  }

  /** Also renews the lease, so it may be called with no frames. Returns the bytes now in the stream. */
  async append(
    frames: readonly Outgoing[],
    cursor: number | null,
    connected: boolean,
    time?: number,
  ): Promise<number> {
    const { redis, key, ledger, marks } = this.stream
    const args: Argument[] = [
      this.token,
      this.ttlMs,
      Number(connected),
      this.epoch,
      this.cursor ?? '',
      cursor ?? '',
      Number(frames.some(({ frame }) => frame.length > LARGE_FRAME_BYTES)),
      this.format,
      time ?? '',
    ]
    for (const { frame, inSequence } of frames) args.push(inSequence ? this.epoch : '', frame)
    const backlog = await append(redis, [key, ledger, marks, this.key, this.heard], args)
    if (backlog === null) throw new LeaseLost()
    if (frames.length > 0) this.cursor = cursor
    return backlog
  }

  async release(): Promise<void> {
    await release(this.stream.redis, [this.key], [this.token])
  }
}
