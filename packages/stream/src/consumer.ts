import { setTimeout as sleep } from 'node:timers/promises'
import type { Redis } from 'ioredis'
import type { EventStream } from './event-stream.ts'
import { pairs, script } from './script.ts'

type RawEntry = [id: Buffer, fields: Buffer[] | null]

const read = script<RawEntry[]>('read')
const prune = script<Buffer[]>('prune')

/** A batch stops growing here, whatever its count. */
const BATCH_BYTES = 8_000_000
const BLOCK_MS = 200
/** A short batch waits this long for company, which saves many small transactions on a quiet stream. */
const LINGER_MS = 10

export interface StreamEntry {
  id: string
  /** Null where the entry was deleted by something else while it was pending. */
  fields: Map<string, Buffer> | null
}

/** One named member of the group. */
export class Consumer {
  readonly name: string
  private readonly stream: EventStream
  private readonly blocking: Redis

  constructor(stream: EventStream, name: string) {
    this.stream = stream
    this.name = name
    this.blocking = stream.connect()
  }

  /** Entries that nobody has read. Waits briefly for the first, and may return none. */
  async readNew(count: number): Promise<StreamEntry[]> {
    const { key, group } = this.stream
    const args = ['GROUP', group, this.name, 'COUNT', 1, 'BLOCK', BLOCK_MS, 'STREAMS', key, '>']
    const reply = (await this.blocking.callBuffer('XREADGROUP', args)) as [[Buffer, RawEntry[]]] | null
    if (!reply) return []
    const entries = reply[0][1]
    const room = () => BATCH_BYTES - entries.reduce((sum, entry) => sum + sizeOf(entry), 0)
    entries.push(...(await this.read('>', count - entries.length, room())))
    if (entries.length < count && room() > 0) {
      await sleep(LINGER_MS)
      entries.push(...(await this.read('>', count - entries.length, room())))
    }
    return entries.map(toEntry)
  }

  /** This consumer's own pending entries, after an id. */
  async readPending(after: string, count: number): Promise<StreamEntry[]> {
    return (await this.read(after, count, BATCH_BYTES)).map(toEntry)
  }

  /** Makes idle entries this consumer's, to be fetched with `readPending`. */
  async claim(idleMs: number): Promise<{ claimed: number; deleted: StreamEntry[] }> {
    const { redis, key, group } = this.stream
    const result = { claimed: 0, deleted: [] as StreamEntry[] }
    let cursor = '0-0'
    do {
      const reply = await redis.xautoclaim(key, group, this.name, idleMs, cursor, 'COUNT', 1000, 'JUSTID')
      const [next, claimed, deleted] = reply as [string, string[], string[]]
      result.claimed += claimed.length
      result.deleted.push(...deleted.map((id) => ({ id, fields: null })))
      cursor = next
    } while (cursor !== '0-0')
    return result
  }

  /** Removes other consumers that have been idle this long with nothing pending. Returns their names. */
  async prune(idleMs: number): Promise<string[]> {
    const { redis, key, group } = this.stream
    return (await prune(redis, [key], [group, this.name, idleMs])).map(String)
  }

  async ack(entries: readonly StreamEntry[]): Promise<void> {
    const { redis, key, group } = this.stream
    await redis.call('XACK', [key, group, ...entries.map((entry) => entry.id)])
  }

  close(): void {
    this.blocking.disconnect()
  }

  private read(after: string, count: number, bytes: number): Promise<RawEntry[]> {
    const { redis, key, group } = this.stream
    return read(redis, [key], [group, this.name, after, count, bytes])
  }
}

/** True for the errors that `EventStream.open` cures. */
export function isGroupMissing(error: unknown): boolean {
  return error instanceof Error && /NOGROUP|UNBLOCKED|no such key/.test(error.message)
}

function sizeOf([, fields]: RawEntry): number {
  return fields?.reduce((sum, field) => sum + field.length, 0) ?? 0
}

function toEntry([id, fields]: RawEntry): StreamEntry {
  return { id: id.toString('latin1'), fields: fields && pairs(fields) }
}
