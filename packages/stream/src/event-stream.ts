import type { Log } from '@skyweir/runtime'
import { connectRedis, pairs, script } from '@skyweir/runtime/redis'
import type { Redis } from 'ioredis'

const open = script<null>(new URL('lua/open.lua', import.meta.url))
const rewind = script<number | null>(new URL('lua/rewind.lua', import.meta.url))
const settle = script<string[]>(new URL('lua/settle.lua', import.meta.url))

/** A frame over this size is noted in the ledger, and workers read a few entries at a time until they are past it. */
export const LARGE_FRAME_BYTES = 128_000

export interface StreamOptions {
  url: string
  key: string
  group: string
  log: Log
}

/** The stream, its consumer group, and the keys beside it that hold the sources' cursors. */
export class EventStream {
  readonly redis: Redis
  readonly key: string
  readonly group: string
  /**
   * The key of a hash, with these fields:
   * - each epoch, with the cursor up to which its frames have been appended
   * - `appended` and `trimmed`: the bytes of frames so far
   * - `large`: the id that ended the latest append with a large frame
   * - `generation`: the run of Postgres that the cursors agree with
   * - `rewinds`: how often the cursors have been set back to the checkpoints
   */
  readonly ledger: string
  /**
   * The key of a stream of marks. A mark is a copy of the ledger after an append, under the id of that append's last
   * entry.
   */
  readonly marks: string
  /**
   * The key of a hash of the checkpoints that Postgres was seen to hold, by generation and epoch. They reveal a
   * restore.
   */
  readonly saved: string
  readonly url: string
  private readonly log: Log

  constructor(options: StreamOptions) {
    this.url = options.url
    this.log = options.log
    this.key = options.key
    this.group = options.group
    this.ledger = `${options.key}:ledger`
    this.marks = `${options.key}:marks`
    this.saved = `${options.key}:saved`
    this.redis = this.connect()
  }

  /** Another connection to the same Redis. */
  connect(): Redis {
    return connectRedis(this.url, this.log)
  }

  leaseKey(source: string): string {
    return `${this.key}:lease:${source}`
  }

  heardKey(source: string): string {
    return `${this.key}:heard:${source}`
  }

  /** Creates the stream and the group, if Redis has lost them or never had them. */
  async open(): Promise<void> {
    await open(this.redis, [this.key, this.ledger, this.marks], [this.group])
  }

  /** Trims the stream, and returns for each epoch the cursor up to which the group has acknowledged all. */
  async settle(generation = ''): Promise<Map<number, number>> {
    const keys = [this.key, this.ledger, this.marks]
    return cursorsIn(pairs(await settle(this.redis, keys, [this.group, generation])))
  }

  async noteSaved(generation: string, epoch: number, checkpoint: number): Promise<void> {
    await this.redis.hset(this.saved, `${generation} ${epoch}`, checkpoint)
  }

  /** The generation of Postgres that the cursors agree with. Empty if none has been recorded. */
  async generation(): Promise<string> {
    return (await this.redis.hget(this.ledger, 'generation')) ?? ''
  }

  /** By epoch, a checkpoint that this generation was seen to hold. */
  async savedIn(generation: string): Promise<Map<number, number>> {
    const fields = Object.entries(await this.redis.hgetall(this.saved))
    return cursorsIn(fields.map(([field, value]) => [field.replace(`${generation} `, ''), value]))
  }

  /**
   * Moves the ledger to the generation `to`, and the cursors back to the checkpoints if Postgres may have lost
   * commits. Returns how many cursors went back, or null if the ledger's generation is no longer `from`.
   */
  async rewind(
    { from, to, isLost }: { from: string; to: string; isLost: boolean },
    checkpoints: [epoch: number, checkpoint: number][],
  ): Promise<number | null> {
    await this.open()
    const keys = [this.key, this.ledger, this.marks, this.saved]
    return rewind(this.redis, keys, [this.group, from, to, Number(isLost), ...checkpoints.flat()])
  }

  /** For each epoch, the cursor up to which frames have been appended. */
  async cursors(): Promise<Map<number, number>> {
    return cursorsIn(Object.entries(await this.redis.hgetall(this.ledger)))
  }

  async forget({ url, epoch }: { url: string; epoch: number }): Promise<void> {
    await this.redis.del(this.heardKey(url))
    await this.redis.hdel(this.ledger, String(epoch))
  }

  async isConnected(source: string): Promise<boolean> {
    return (await this.redis.hget(this.leaseKey(source), 'connected')) === '1'
  }

  /** When a source's last frame was appended (`at`), and when its event happened, if the frame said (`time`). */
  async lastHeard(source: string): Promise<{ at: number; time: number | undefined } | undefined> {
    const { entry, time } = await this.redis.hgetall(this.heardKey(source))
    return entry ? { at: Number.parseInt(entry, 10), time: time ? Number(time) : undefined } : undefined
  }

  close(): void {
    this.redis.disconnect()
  }
}

function cursorsIn(ledger: Iterable<[string, string]>): Map<number, number> {
  const cursors = new Map<number, number>()
  for (const [field, value] of ledger) {
    if (/^\d+$/.test(field) && value.length > 0) cursors.set(Number(field), Number(value))
  }
  return cursors
}
