import http, { type IncomingHttpHeaders, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import https from 'node:https'
import type { Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { type Limiter, NotYet, type Ticket } from './limiter/limiter.ts'
import { publicOnly } from './public-only.ts'

const KEEP_ALIVE = { keepAlive: true, timeout: 4000 }
const MAX_REDIRECTS = 5
/** However patient the caller, a host that keeps turning one request away gets the last word. */
const MAX_THROTTLES = 10
const REDIRECTS = new Set([301, 302, 303, 307, 308])

export interface Request {
  method?: string
  headers?: OutgoingHttpHeaders
  body?: Uint8Array
  /** True where the operator gave the URL. Any other must be public HTTPS, unless private hosts are allowed. */
  trusted?: boolean
  followRedirects?: boolean
  maxBytes: number
  /** For the whole exchange, from when the limiter lets it start. */
  timeoutMs: number
  /** How long to wait for the limiter before throwing `NotYet`. */
  patienceMs: number
  /** For a request that someone is waiting on: while Redis is away, it is sent without being counted. */
  evenUncounted?: boolean
  /** Has it limited as if to a host of its own, so that its troubles hold up no other request to that host. */
  lane?: string
  /** Where the body of a 200 goes, in place of memory. */
  saveTo?: () => Writable
  onBytes?: (received: number, total: number | undefined) => void
  signal?: AbortSignal
}

export interface Reply {
  status: number
  headers: IncomingHttpHeaders
  body: Buffer
}

/** The reply is larger than the caller allows. Asking again would not help. */
export class TooLarge extends Error {}

/** A host that sends nothing for this long is given up on, however long the whole exchange may take. */
const SILENCE_MS = 30_000
const MAX_ERROR_BYTES = 64_000
const UNCOUNTED: Ticket = { answered: () => false, end() {} }

/** Every outbound request goes through here, and each hop of it through the limiter. */
export class Http {
  readonly limiter: Limiter
  private readonly allowPrivateHosts: boolean
  /** Apart, so that a connection made without the address check is never reused for a URL that needs it. */
  private readonly agents = new Map<string, http.Agent>()
  private readonly closing = new AbortController()

  constructor(limiter: Limiter, allowPrivateHosts: boolean) {
    this.limiter = limiter
    this.allowPrivateHosts = allowPrivateHosts
  }

  /** Throws for no answer, and `NotYet` in place of a 429. Any other status is a reply. */
  async request(url: URL, request: Request): Promise<Reply> {
    const giveUpAt = performance.now() + request.patienceMs
    for (let redirects = 0, throttles = 0; ; ) {
      const reply = await this.exchange(url, request, Math.max(giveUpAt - performance.now(), 0))
      if (!reply) {
        if (++throttles === MAX_THROTTLES) throw new NotYet(url.host, 'it keeps answering 429', 60_000)
        continue
      }
      const { location } = reply.headers
      if (!request.followRedirects || !REDIRECTS.has(reply.status) || !location) return reply
      if (++redirects > MAX_REDIRECTS)
        throw new Error(`${url.origin} redirects more than ${MAX_REDIRECTS} times`)
      const next = new URL(location, url)
      request = redirected(request, reply.status, next.origin === url.origin)
      url = next
    }
  }

  close(): void {
    this.closing.abort(new Error('stopping'))
    for (const agent of this.agents.values()) agent.destroy()
  }

  /** Undefined if the host turned it away for its rate. */
  private async exchange(url: URL, request: Request, patienceMs: number): Promise<Reply | undefined> {
    const lookup = request.trusted || this.allowPrivateHosts ? undefined : publicOnly(url)
    const { signal } = request
    const isUncounted = request.evenUncounted && !(await this.limiter.isAvailable())
    const ticket = isUncounted
      ? UNCOUNTED
      : await this.limiter.take(url, patienceMs, signal ?? this.closing.signal, request.lane)
    let outgoing: http.ClientRequest | undefined
    let expired: Error | undefined
    const expire = (ms: number) => {
      expired = new Error(`${url.origin} did not answer in ${ms} ms`)
      outgoing?.destroy(expired)
    }
    const timer = setTimeout(expire, request.timeoutMs, request.timeoutMs)
    try {
      this.closing.signal.throwIfAborted()
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        const client = url.protocol === 'https:' ? https : http
        const agent = this.agent(client, `${url.protocol}${lookup !== undefined}`)
        const headers = { 'user-agent': 'skyweir', ...request.headers }
        outgoing = client.request(url, { method: request.method, headers, agent, lookup, signal }, resolve)
        outgoing.on('error', reject).end(request.body)
        if (request.timeoutMs > SILENCE_MS) outgoing.setTimeout(SILENCE_MS, () => expire(SILENCE_MS))
      })
      const { statusCode: status = 0, headers, complete } = response
      if (ticket.answered(status, headers, complete)) return void response.destroy()
      const body = await receive(url, response, request)
      ticket.end(false)
      return { status, headers, body }
    } catch (error) {
      ticket.end(!(error instanceof TooLarge || signal?.aborted || this.closing.signal.aborted))
      throw expired ?? error
    } finally {
      clearTimeout(timer)
    }
  }

  private agent(client: typeof http | typeof https, key: string): http.Agent {
    const agent = this.agents.get(key) ?? new client.Agent(KEEP_ALIVE)
    this.agents.set(key, agent)
    return agent
  }
}

/** As browsers do: credentials stay with their origin, and only 307 and 308 send a body again. */
function redirected(request: Request, status: number, isSameOrigin: boolean): Request {
  const { authorization: _a, cookie: _c, ...impersonal } = request.headers ?? {}
  const next = isSameOrigin ? request : { ...request, headers: impersonal, trusted: false }
  return status >= 307 || !request.body ? next : { ...next, method: 'GET', body: undefined }
}

async function receive(url: URL, response: IncomingMessage, request: Request): Promise<Buffer> {
  const file = response.statusCode === 200 ? request.saveTo : undefined
  const maxBytes = request.saveTo && !file ? MAX_ERROR_BYTES : request.maxBytes
  const total = Number(response.headers['content-length']) || undefined
  const chunks: Buffer[] = []
  let received = 0
  response.on('data', (chunk: Buffer) => {
    received += chunk.length
    if (received > maxBytes) response.destroy(new TooLarge(`${url.origin} sent over ${maxBytes} bytes`))
    else if (file) request.onBytes?.(received, total)
    else chunks.push(chunk)
  })
  if (file) await pipeline(response, file())
  else await new Promise((resolve, reject) => response.on('end', resolve).on('error', reject))
  if (received > maxBytes) throw new TooLarge(`${url.origin} sent over ${maxBytes} bytes`)
  return Buffer.concat(chunks)
}
