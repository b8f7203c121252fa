import { backoffMs, describeError, type Log } from '@skyweir/runtime'
import { Redis } from 'ioredis'
import { pairs, script } from './script.ts'

const open = script<null>('open')
const settle = script<string[]>('settle')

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
  private readonly options: StreamOptions

  constructor(options: StreamOptions) {
    this.options = options
    this.key = options.key
    this.group = options.group
    this.ledger = `${options.key}:ledger`
    this.marks = `${options.key}:marks`
    this.redis = this.connect()
  }

  /** Commands fail while Redis is away rather than wait for it: their callers know what is safe to repeat. */
  connect(): Redis {
    const redis = new Redis(this.options.url, {
      protocol: 2,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      socketTimeout: 30_000,
      retryStrategy: (attempt) => backoffMs(attempt, 25, 1000),
    })
    let reported = false
    redis.on('ready', () => {
      reported = false
    })
    redis.on('error', (error) => {
      if (!reported)
        this.options.log.warn({ error: describeError(error) }, 'cannot reach Redis; check REDIS_URL')
      reported = true
    })
    return redis
  }

  leaseKey(source: string): string {
    return `${this.key}:lease:${source}`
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

  async forget(epoch: number): Promise<void> {
    await this.redis.hdel(this.ledger, String(epoch))
  }

  async isConnected(source: string): Promise<boolean> {
    return (await this.redis.hget(this.leaseKey(source), 'connected')) === '1'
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
