import { pairs } from '@skyweir/runtime/redis'
import type { EventStream } from './event-stream.ts'

export interface Backlog {
  length: number
  /** Read by a worker and not yet acknowledged: the XPENDING count. */
  pending: number
  /** Not yet read by any worker. */
  lag: number
  /** The age of the oldest pending entry, from when it was appended. */
  oldestPendingSeconds: number
}

export async function readBacklog({ redis, key, group }: EventStream): Promise<Backlog> {
  const replies = await redis.multi().xlen(key).xinfo('GROUPS', key).xpending(key, group).time().exec()
  // Before the group exists, the two commands that ask about it fail, and every entry is unread.
  const [length, groups, summary, clock] = (replies ?? []).map(([, reply]) => reply) as [
    number,
    unknown[][] | undefined,
    [number, string | null] | undefined,
    [string, string],
  ]
  const [pending, oldest] = summary ?? [0, null]
  const lag = groups
    ?.map(pairs)
    .find((info) => info.get('name') === group)
    ?.get('lag')
  const now = Number(clock[0]) + Number(clock[1]) / 1e6
  return {
    length,
    pending,
    // Redis gives no lag once something else has deleted from the middle of the stream.
    lag: typeof lag === 'number' ? lag : Math.max(0, length - pending),
    oldestPendingSeconds: oldest ? Math.max(0, now - Number.parseInt(oldest, 10) / 1000) : 0,
  }
}
