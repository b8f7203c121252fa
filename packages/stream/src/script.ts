import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import type { Redis } from 'ioredis'

export type Argument = string | number | Buffer

/** Every script may call `named`, which is `pairs` below for Lua. */
const PRELUDE =
  'local function named(l) local t = {} for i = 1, #l, 2 do t[l[i]] = l[i + 1] end return t end '

/** Loads `lua/NAME.lua`. A Redis that is out of memory refuses one that `grows` before it starts. */
export function script<Result>(name: string, { grows = false } = {}) {
  const body = readFileSync(new URL(`lua/${name}.lua`, import.meta.url), 'utf8')
  const source = `${grows ? '#!lua\n' : ''}${PRELUDE}${body}`
  const sha = hash('sha1', source)
  return async (redis: Redis, keys: string[], args: Argument[]): Promise<Result> => {
    const rest = [keys.length, ...keys, ...args]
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
