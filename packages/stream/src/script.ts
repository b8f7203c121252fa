import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import type { Redis } from 'ioredis'

export type Argument = string | number | Buffer

/** Loads `lua/NAME.lua`. Strings in its result come back as buffers. */
export function script<Result>(name: string) {
  const source = readFileSync(new URL(`lua/${name}.lua`, import.meta.url), 'utf8')
  const sha = hash('sha1', source)
  return async (redis: Redis, keys: string[], args: Argument[]): Promise<Result> => {
    const rest = [keys.length, ...keys, ...args]
    try {
      return (await redis.callBuffer('EVALSHA', [sha, ...rest])) as Result
    } catch (error) {
      if (!(error instanceof Error && error.message.startsWith('NOSCRIPT'))) throw error
      return (await redis.callBuffer('EVAL', [source, ...rest])) as Result
    }
  }
}

/** Redis replies to many commands with a flat list of names and values. */
export function pairs<T>(list: readonly T[]): Map<string, T> {
  const map = new Map<string, T>()
  for (let i = 0; i + 1 < list.length; i += 2) map.set(String(list[i]), list[i + 1] as T)
  return map
}
