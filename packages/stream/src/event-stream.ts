import type { Log } from '@skyweir/runtime'
import { connectRedis, pairs, script } from '@skyweir/runtime/redis'
import type { Redis } from 'ioredis'

const open = script<null>(new URL('lua/open.lua', import.meta.url))
const settle = script<string[]>(new URL('lua/settle.lua', import.meta.url))

/** Workers read a few entries at a time until they are past any frame of this size. */
export const LARGE_FRAME_BYTES = 128_000

export interface StreamOptions {
  url: string
  key: string
  group: string
  log: Log
}

/** The stream, its consumer group, and the keys beside it that say what its entries amount to. */
export class EventStream {
  readonly redis: Redis
  readonly key: string
  readonly group: string
  /** A hash: each epoch's cursor, the bytes `appended` and `trimmed` so far, and the newest `large` entry. */
  readonly ledger: string
  /** A stream of copies of the ledger, each under the id of the last entry that it covers. */
  readonly marks: string
  readonly url: string
  private readonly log: Log

  constructor(options: StreamOptions) {
    this.url = options.url
    this.log = options.log
    this.key = options.key
    this.group = options.group
    this.ledger = `${options.key}:ledger`
    this.marks = `${options.key}:marks`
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
  async settle(): Promise<Map<number, number>> {
    return cursorsIn(pairs(await settle(this.redis, [this.key, this.ledger, this.marks], [this.group])))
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

  /** When a source's last frame was appended, and if it said so, when it was made. */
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
