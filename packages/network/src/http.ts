import http, { type IncomingHttpHeaders } from 'node:http'
import https from 'node:https'
import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { publicOnly } from './public-only.ts'

const TIMEOUT_MS = 5000
const MAX_BODY_BYTES = 64_000
const CONCURRENCY = 32
const MAX_WAITING = 4000
const MAX_REDIRECTS = 3
const KEEP_ALIVE = { keepAlive: true, timeout: 4000 }
const DEFAULT_COOLDOWN_MS = 5000
const MAX_COOLDOWN_MS = 3_600_000

export interface Reply {
  status: number
  text: string
}

/** Small GETs. An outage of any kind (no answer, a 429, a 5xx) throws; every other status is a reply. */
export class Http {
  private readonly plain = new http.Agent(KEEP_ALIVE)
  private readonly secure = new https.Agent(KEEP_ALIVE)
  private readonly publicOnly: boolean
  private readonly limit = pLimit(CONCURRENCY)
  /** Origins that answered 429, until their `Retry-After`. */
  private readonly cooling = new LRUCache<string, true>({ max: 10_000 })
  private closed = false

  /** `publicOnly` is for URLs that come from the network rather than from the operator. */
  constructor({ publicOnly }: { publicOnly: boolean }) {
    this.publicOnly = publicOnly
  }

  async get(url: URL, { followRedirects = false } = {}): Promise<Reply> {
    if (this.limit.pendingCount >= MAX_WAITING) throw new Error('too many lookups are waiting')
    return this.limit(() => this.send(url, followRedirects ? MAX_REDIRECTS : 0))
  }

  close(): void {
    this.closed = true
    this.plain.destroy()
    this.secure.destroy()
  }

  private async send(url: URL, redirects: number): Promise<Reply> {
    const { origin } = url
    if (this.closed) throw new Error('stopping')
    if (this.cooling.has(origin)) throw new Error(`${origin} has asked for a pause`)
    const { status, headers, text } = await this.request(url)
    if (status === 429) this.cooling.set(origin, true, { ttl: cooldownMs(headers) })
    if (status === 429 || status >= 500) throw new Error(`${origin} answered ${status}`)
    const moved = status >= 300 && status < 400 && typeof headers.location === 'string' && headers.location
    return moved && redirects > 0 ? this.send(new URL(moved, url), redirects - 1) : { status, text }
  }

  private request(url: URL): Promise<Reply & { headers: IncomingHttpHeaders }> {
    return new Promise((resolve, reject) => {
      const [client, agent] = url.protocol === 'https:' ? [https, this.secure] : [http, this.plain]
      const lookup = this.publicOnly ? publicOnly(url) : undefined
      const request = client.get(url, { agent, lookup, headers: { 'user-agent': 'skyweir' } }, (response) => {
        const chunks: Buffer[] = []
        let bytes = 0
        response.on('error', reject).on('data', (chunk: Buffer) => {
          chunks.push(chunk)
          bytes += chunk.length
          if (bytes > MAX_BODY_BYTES) fail(`sent over ${MAX_BODY_BYTES} bytes`)
        })
        response.on('end', () => {
          resolve({
            status: response.statusCode ?? 0,
            headers: response.headers,
            text: Buffer.concat(chunks).toString(),
          })
        })
      })
      const fail = (problem: string) => {
        reject(new Error(`${url.origin} ${problem}`))
        request.destroy()
      }
      const timer = setTimeout(fail, TIMEOUT_MS, `did not answer in ${TIMEOUT_MS} ms`)
      request.on('error', reject).on('close', () => clearTimeout(timer))
    })
  }
}

function cooldownMs(headers: IncomingHttpHeaders): number {
  const value = String(headers['retry-after'])
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()
  return ms > 0 ? Math.min(ms, MAX_COOLDOWN_MS) : DEFAULT_COOLDOWN_MS
}
