// Reads the limiter's state from Redis, to show to the operator.

import type { Redis } from 'ioredis'

/** Every handle is a host with keys of its own, so the SCAN stops after this many pages. */
const MAX_PAGES = 50
const MAX_BUDGETS = 200

export interface Budget {
  host: string
  bucket: string
  /** Null where the host has stated no limit. */
  limit: number | null
  remaining: number | null
  resetsInSeconds: number | null
  /**
   * Set while nothing is sent to the host: after a 429 that its stated limit does not explain, or a run of
   * failures.
   */
  pause: { cause: string; seconds: number } | null
}

/** The hosts that have stated a limit or are paused, with the least budget left first. */
export async function readBudgets(redis: Redis, prefix: string): Promise<Budget[]> {
  const keys = new Set<string>()
  let pages = 0
  for await (const page of redis.scanStream({
    match: `${prefix.replace(/[*?[\]\\]/g, '\\$&')}:{*`,
    type: 'hash',
    count: 2000,
  })) {
    for (const key of page) keys.add(key)
    if (++pages === MAX_PAGES) break
  }
  const replies = await redis.pipeline([...keys].map((key) => ['hgetall', key])).exec()
  const hashes = new Map(
    [...keys].map((key, index) => [key, (replies?.[index]?.[1] ?? {}) as Record<string, string>]),
  )
  const left = (at: string | undefined) => Math.max(Math.ceil((Number(at ?? 0) - Date.now()) / 1000), 0)
  const budgets = [...hashes].flatMap(([key, { limit, remaining, reset_at }]): Budget[] => {
    const [, host = '', bucket] = /^:\{(.*)\}(?::(\w+))?$/.exec(key.slice(prefix.length)) ?? []
    const { cool_until, cause = '' } = hashes.get(`${prefix}:{${host}}`) ?? {}
    const pause = left(cool_until) > 0 ? { cause, seconds: left(cool_until) } : null
    if (!bucket)
      return pause
        ? [{ host, bucket: 'all', limit: null, remaining: null, resetsInSeconds: null, pause }]
        : []
    if (!limit) return []
    const isOpen = remaining !== undefined && left(reset_at) > 0
    const window = isOpen
      ? { remaining: Math.max(Number(remaining), 0), resetsInSeconds: left(reset_at) }
      : { remaining: Number(limit), resetsInSeconds: null }
    return [{ host, bucket, limit: Number(limit), ...window, pause }]
  })
  const spare = ({ limit, remaining, pause }: Budget) => (pause ? -1 : (remaining ?? 0) / (limit || 1))
  return budgets.sort((a, b) => spare(a) - spare(b) || a.host.localeCompare(b.host)).slice(0, MAX_BUDGETS)
}
