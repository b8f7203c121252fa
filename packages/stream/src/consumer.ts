import { script } from '@skyweir/runtime/redis'
import type { Redis } from 'ioredis'
import type { EventStream } from './event-stream.ts'

type RawEntry = [id: Buffer, fields: Buffer[] | null]

const prune = script<string[]>(new URL('lua/prune-consumers.lua', import.meta.url))

/**
 * XREADGROUP limits entries and not bytes, so a batch is read `step` entries at a time, until it has `bytes`.
 * `CAREFUL` is for when frames may be large, since a large record is copied many times on its way to Postgres.
 */
const USUAL = { step: 250, bytes: 5_000_000 }
const CAREFUL = { step: 2, bytes: 1_500_000 }
const MIDDLING_BYTES = 32_000
const BLOCK_MS = 200

export interface StreamEntry {
  id: string
  /** Name, value, name, value… Null where something else deleted the entry while it was pending. */
  fields: Buffer[] | null
}

/** One named member of the group. */
export class Consumer {
  readonly name: string
  private readonly stream: EventStream
  /** A connection of its own, since a read blocks it. */
  private readonly reading: Redis
  /** When the new entries last ran out before a batch was full, by `performance.now`. */
  emptiedAt = 0

  constructor(stream: EventStream, name: string) {
    this.stream = stream
    this.name = name
    this.reading = stream.connect()
  }

  /** Entries that nobody has read. Waits up to `waitMs` for the first, and may return none. */
  async readNew(count: number, waitMs = BLOCK_MS): Promise<StreamEntry[]> {
    const entries = await this.read('>', 1, ['BLOCK', waitMs])
    const [first] = entries
    if (!first) return []
    const large = await this.stream.redis.hget(this.stream.ledger, 'large')
    const isAhead = large !== null && Number.parseInt(large, 10) >= Number.parseInt(first.id, 10)
    const isFull = await this.fill(entries, count, isAhead ? CAREFUL : USUAL, () => '>')
    if (!isFull) this.emptiedAt = performance.now()
    return entries
  }

  /** This consumer's own pending entries, after an id. */
  async readPending(after: string, count: number): Promise<StreamEntry[]> {
    const entries: StreamEntry[] = []
    await this.fill(entries, count, CAREFUL, () => entries.at(-1)?.id ?? after)
    return entries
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
  prune(idleMs: number): Promise<string[]> {
    const { redis, key, group } = this.stream
    return prune(redis, [key], [group, this.name, idleMs])
  }

  async ack(entries: readonly { id: string }[]): Promise<void> {
    const { redis, key, group } = this.stream
    await redis.call('XACK', [key, group, ...entries.map((entry) => entry.id)])
  }

  close(): void {
    this.reading.disconnect()
  }

  /** Adds to a batch. True if it is full, and false if the entries ran out first. */
  private async fill(
    entries: StreamEntry[],
    count: number,
    planned: typeof USUAL,
    after: () => string,
  ): Promise<boolean> {
    for (let bytes = sizeOf(entries); entries.length < count; ) {
      // The ledger only warns of large frames. Frames of a middling size show in the average of what has been read.
      const pace = bytes > entries.length * MIDDLING_BYTES ? CAREFUL : planned
      if (bytes >= pace.bytes) break
      const wanted = Math.min(pace.step, count - entries.length)
      const page = await this.read(after(), wanted)
      entries.push(...page)
      bytes += sizeOf(page)
      if (page.length < wanted) return false
    }
    return true
  }

  private async read(
    after: string,
    count: number,
    options: (string | number)[] = [],
  ): Promise<StreamEntry[]> {
    const { key, group } = this.stream
    const args = ['GROUP', group, this.name, 'COUNT', count, ...options, 'STREAMS', key, after]
    const reply = (await this.reading.callBuffer('XREADGROUP', args)) as [[Buffer, RawEntry[]]] | null
    return (reply?.[0][1] ?? []).map(([id, fields]) => ({
      id: id.toString('latin1'),
      fields,
    }))
  }
}

/** True for the errors that mean that the stream or the group is gone. `EventStream.open` makes them again. */
export function isGroupMissing(error: unknown): boolean {
  return error instanceof Error && /NOGROUP|UNBLOCKED|no such key/.test(error.message)
}

function sizeOf(entries: StreamEntry[]): number {
  let bytes = 0
  for (const { fields } of entries) for (const value of fields ?? []) bytes += value.length
  return bytes
}
