import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { Redis } from 'ioredis'
import type { Log } from './log.ts'
import { describeError } from './operator-error.ts'
import { backoffMs } from './retry.ts'

export const OLDEST_REDIS = 7

export type Argument = string | number | Buffer

/** Every script may call `named`, which is `pairs` below for Lua. */
const PRELUDE =
  'local function named(l) local t = {} for i = 1, #l, 2 do t[l[i]] = l[i + 1] end return t end '

/** Commands fail while Redis is away rather than wait for it: their callers know what is safe to repeat. */
export function connectRedis(url: string, log?: Log): Redis {
  const redis = new Redis(url, {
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
    if (!reported) log?.warn({ error: describeError(error) }, 'cannot reach Redis; check REDIS_URL')
    reported = true
  })
  return redis
}

/** Loads a Lua script. A Redis that is out of memory refuses one that `grows` before it starts. */
export function script<Result>(file: URL, { grows = false } = {}) {
  const source = `${grows ? '#!lua\n' : ''}${PRELUDE}${readFileSync(file, 'utf8')}`
  const sha = hash('sha1', source)
  return async (redis: Redis, keys: string[], args: Argument[]): Promise<Result> => {
    const rest = [keys.length, ...keys, ...args]
    // Scripts that are called together share one write to the socket.
    const socket = redis.status === 'ready' ? redis.stream : undefined
    socket?.cork()
    process.nextTick(() => socket?.uncork())
    try {
      return (await redis.call('EVALSHA', [sha, ...rest])) as Result
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error
      return (await redis.call('EVAL', [source, ...rest])) as Result
    }
  }
}

/** Redis replies to many commands with a flat list of names and values. */
export function pairs<T>(list: readonly T[]): Map<string, T> {
  const map = new Map<string, T>()
  for (let i = 0; i + 1 < list.length; i += 2) map.set(String(list[i]), list[i + 1] as T)
  return map
}
