// `@skyweir/runtime/redis`: Redis clients whose commands fail, with a remedy, while the server is down, and
// Lua scripts.

import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { type Command, Redis } from 'ioredis'
import type { Log } from './log.ts'
import { describeError } from './operator-error.ts'
import { certificateRemedy, withRemedy } from './remedies.ts'
import { backoffMs } from './retry.ts'

export const OLDEST_REDIS = 7

export type Argument = string | number | Buffer

/** Defines `named` for every script: the Lua counterpart of `pairs` below. */
const PRELUDE =
  'local function named(l) local t = {} for i = 1, #l, 2 do t[l[i]] = l[i + 1] end return t end '

const UNREACHABLE =
  'Check REDIS_URL, and that the server is running. The URL starts with rediss:// if the server speaks TLS, and with redis:// if not.'

/** Whether this is the error that ioredis gives every command while it has no connection. */
export function isRedisAway(error: unknown): error is Error {
  return error instanceof Error && error.name === 'MaxRetriesPerRequestError'
}

/** A client whose failed commands say why there is no connection. */
class ExplainingRedis extends Redis {
  lastFailure: Error | undefined

  override sendCommand(...args: Parameters<Redis['sendCommand']>): unknown {
    if (this.status !== 'ready') this.explainFailureOf(args[0])
    return super.sendCommand(...args)
  }

  private explainFailureOf(command: Command): void {
    const { reject } = command
    command.reject = (error) => {
      if (isRedisAway(error))
        withRemedy(
          Object.assign(error, { message: 'cannot use Redis', cause: this.lastFailure }),
          UNREACHABLE,
        )
      reject(error)
    }
  }
}

/**
 * Commands fail while Redis is down, and are not queued or resent: only their callers know what is safe to
 * repeat.
 */
export function connectRedis(url: string, log?: Log): Redis {
  const redis = new ExplainingRedis(url, {
    protocol: 2,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    socketTimeout: 30_000,
    retryStrategy: (attempt) => backoffMs(attempt, 25, 1000),
  })
  redis.on('ready', () => {
    redis.lastFailure = undefined
  })
  redis.on('error', (error) => {
    withRemedy(error, certificateRemedy(error) ?? UNREACHABLE)
    if (!redis.lastFailure) log?.warn({ error: describeError(error) }, 'cannot use Redis')
    redis.lastFailure = error
  })
  return redis
}

/**
 * Fails if Redis would refuse a write, without writing. Redis treats a script with a `#!lua` line as one that
 * may write.
 */
export async function pingForWrites(redis: Redis): Promise<void> {
  await redis.eval('#!lua\nreturn 1', 0)
}

/** Loads a Lua script. With `grows`, a Redis that is out of memory refuses the script before it starts. */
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
