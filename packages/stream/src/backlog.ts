// How far the workers are behind the stream, for the status and the metrics.
import { pairs } from '@skyweir/runtime/redis'
import { isGroupMissing } from './consumer.ts'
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
  // A pipeline, since a Redis that is out of memory refuses a transaction. Unread entries are counted before pending
  // ones, so an entry that is read in between is not missed.
  const replies = await redis.pipeline().xlen(key).xinfo('GROUPS', key).xpending(key, group).time().exec()
  const failure = replies?.[0]?.[0] ?? replies?.at(-1)?.[0]
  if (failure) throw failure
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

/** A worker resets its idle time at least every five seconds, so a worker that is idle this long is dead or stuck. */
const ALIVE_SECONDS = 12

const ageOf = (id: unknown) => (id ? Math.max(Date.now() - Number.parseInt(String(id), 10), 0) / 1000 : 0)

/** The reply to an XINFO as a list of maps, which is empty before the group exists. */
const orNone = (reply: Promise<unknown>) =>
  reply.then(
    (infos) => (infos as unknown[][]).map(pairs),
    (error) => (isGroupMissing(error) ? [] : Promise.reject(error)),
  )

/** The age of the oldest entry that no worker has read. */
export async function readLagSeconds({ redis, key, group }: EventStream): Promise<number> {
  const ours = (await orNone(redis.xinfo('GROUPS', key))).find((info) => info.get('name') === group)
  const [next] = await redis.xrangeBuffer(key, `(${ours?.get('last-delivered-id') ?? '0-0'}`, '+', 'COUNT', 1)
  return ageOf(next?.[0])
}

export async function readConsumers({ redis, key, group }: EventStream) {
  const consumers = await orNone(redis.xinfo('CONSUMERS', key, group))
  return Promise.all(
    consumers.map(async (info) => {
      const [name, pending] = [String(info.get('name')), Number(info.get('pending'))]
      const [oldest] =
        pending > 0 ? ((await redis.xpending(key, group, '-', '+', 1, name)) as string[][]) : []
      const idleSeconds = Number(info.get('idle')) / 1000
      return {
        name,
        pending,
        oldestPendingSeconds: ageOf(oldest?.[0]),
        idleSeconds,
        isSilent: idleSeconds > ALIVE_SECONDS,
      }
    }),
  )
}
