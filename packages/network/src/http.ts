import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { Agent, type Dispatcher } from 'undici'
import { publicOnlyConnector } from './public-only.ts'

const TIMEOUT_MS = 5000
const MAX_BODY_BYTES = 64_000
const CONCURRENCY = 32
const MAX_WAITING = 4000
const MAX_REDIRECTS = 3
const DEFAULT_COOLDOWN_MS = 5000
const MAX_COOLDOWN_MS = 3_600_000

export interface Reply {
  status: number
  text: string
}

/** Small GETs. An outage of any kind (no answer, a 429, a 5xx) throws; every other status is a reply. */
export class Http {
  private readonly agent: Agent
  private readonly limit = pLimit(CONCURRENCY)
  /** Origins that answered 429, until their `Retry-After`. */
  private readonly cooling = new LRUCache<string, true>({ max: 10_000 })
  private closed = false

  /** `publicOnly` is for URLs that come from the network rather than from the operator. */
  constructor({ publicOnly }: { publicOnly: boolean }) {
    this.agent = new Agent({
      maxResponseSize: MAX_BODY_BYTES,
      ...(publicOnly && { connect: publicOnlyConnector() }),
    })
  }

  async get(url: URL, { followRedirects = false } = {}): Promise<Reply> {
    if (this.limit.pendingCount >= MAX_WAITING) throw new Error('too many lookups are waiting')
    return this.limit(() => this.send(url, followRedirects ? MAX_REDIRECTS : 0))
  }

  async close(): Promise<void> {
    this.closed = true
    await this.agent.destroy()
  }

  private async send(url: URL, redirects: number): Promise<Reply> {
    const { origin } = url
    if (this.closed) throw new Error('stopping')
    if (this.cooling.has(origin)) throw new Error(`${origin} has asked for a pause`)
    const {
      statusCode: status,
      headers,
      body,
    } = await this.agent.request({
      origin,
      path: url.pathname + url.search,
      method: 'GET',
      headers: { 'user-agent': 'skyweir' },
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    if (status === 429) this.cooling.set(origin, true, { ttl: cooldownMs(headers) })
    const text = await body.text()
    if (status === 429 || status >= 500) throw new Error(`${origin} answered ${status}`)
    const moved = status >= 300 && status < 400 && typeof headers.location === 'string' && headers.location
    return moved && redirects > 0 ? this.send(new URL(moved, url), redirects - 1) : { status, text }
  }
}

function cooldownMs(headers: Dispatcher.ResponseData['headers']): number {
  const value = String(headers['retry-after'])
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()
  return ms > 0 ? Math.min(ms, MAX_COOLDOWN_MS) : DEFAULT_COOLDOWN_MS
}
