import type { IncomingHttpHeaders } from 'node:http'

/**
 * What a reply's headers say about the host's rate limit. Each time is an upper bound, counted from the
 * reply's arrival.
 */
export interface Signals {
  budget: { limit: number; remaining: number; resetInMs: number } | undefined
  retryAfterMs: number | undefined
}

/** Whatever a host claims, it is tried again within the hour. */
const MAX_WAIT_MS = 3_600_000
const ASSUMED_WINDOW_MS = 60_000
/** Resets are in whole seconds, and a PDS rounds them down. */
const ROUNDING_MS = 1000
const PREFIXES = ['ratelimit-', 'x-ratelimit-', 'x-rate-limit-']
const ABOUT_RATE = /rate-?limit|retry-after/
const NO_SIGNALS = { budget: undefined, retryAfterMs: undefined }

export function readSignals(headers: IncomingHttpHeaders, now = Date.now()): Signals {
  if (!Object.keys(headers).some((name) => ABOUT_RATE.test(name))) return NO_SIGNALS
  const header = (name: string) => [headers[name]].flat()[0]?.slice(0, 1000)
  const field = (name: string) =>
    PREFIXES.map((prefix) => header(prefix + name)).find((value) => value !== undefined)
  // Absolute times are measured against the host's own clock, so skew does not matter.
  const hostNow = Date.parse(header('date') ?? '') || now

  const structured = tightest(header('ratelimit'))
  const remaining = count(structured?.get('r') ?? structured?.get('remaining') ?? field('remaining'))
  const stated = count(structured?.get('limit') ?? field('limit'))
  const policies = items(field('policy') ?? field('limit'))
  const policy =
    policies.find((item) => structured?.has('r') && item.get('') === structured.get('')) ??
    policies.find((item) => item.has('w') && count(item.get('q') ?? item.get('')) === stated)
  const windowMs = (count(policy?.get('w')) ?? 0) * 1000
  const reset = untilMs(
    structured?.get('t') ?? structured?.get('reset') ?? field('reset-after') ?? field('reset'),
    hostNow,
  )

  const retryAfterMs = untilMs(header('retry-after'), hostNow)
  if (remaining === undefined) return { budget: undefined, retryAfterMs }
  const limit = stated || count(policy?.get('q')) || remaining
  // A fixed window that is open now ends within its own length, which is often the closer bound.
  const resetInMs =
    reset === undefined ? windowMs || ASSUMED_WINDOW_MS : Math.min(reset + ROUNDING_MS, windowMs || Infinity)
  return {
    budget: { limit, remaining: Math.min(remaining, limit), resetInMs: Math.min(resetInMs, MAX_WAIT_MS) },
    retryAfterMs,
  }
}

/**
 * The leading number of a value such as `100, 100;w=60`. Negative values, which some hosts send, count as
 * zero.
 */
function count(text: string | undefined): number | undefined {
  const digits = /^\s*(-?\d{1,15})(?:\.\d*)?\s*(?:[,;]|$)/.exec(text ?? '')?.[1]
  return digits === undefined ? undefined : Math.max(Number(digits), 0)
}

/**
 * Milliseconds until a time that is given as seconds from now, epoch seconds, epoch milliseconds or a date.
 */
function untilMs(text: string | undefined, hostNow: number): number | undefined {
  if (!text) return undefined
  const number = /^\s*\d{1,15}(\.\d*)?\s*$/.test(text) ? Number(text) : undefined
  const at =
    number === undefined
      ? /\d\d:\d\d/.test(text) && Date.parse(text)
      : number > 1e12
        ? number
        : number * 1000 + (number > 1e9 ? 0 : hostNow)
  return at ? Math.min(Math.max(Math.ceil(at - hostNow), 0), MAX_WAIT_MS) : undefined
}

/** `a;x=1, b;y=2` as a map of parameters for each item, with the item's own value under ''. */
function items(text = ''): Map<string, string>[] {
  return text.split(',').map((item) => {
    const parts = item.split(';').map((part) => part.trim().split('='))
    return new Map(parts.map(([name = '', value]) => (value === undefined ? ['', name] : [name, value])))
  })
}

/**
 * Parses the IETF `RateLimit` header: either `limit=9, remaining=5, reset=3`, or a list of items such as
 * `"burst";r=5;t=3`, of which the one with the fewest requests left is returned.
 */
function tightest(text: string | undefined): Map<string, string> | undefined {
  if (text === undefined) return undefined
  const all = items(text)
  const left = (item: Map<string, string>) => count(item.get('r')) ?? Infinity
  const [lowest] = all.filter((item) => item.has('r')).sort((a, b) => left(a) - left(b))
  return lowest ?? new Map(all.flatMap((item) => [...item]))
}
