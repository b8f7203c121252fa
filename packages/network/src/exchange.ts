import type { IncomingHttpHeaders } from 'node:http'
import { type Dispatcher, interceptors } from 'undici'
import type { Ticket, Turn } from './limiter/limiter.ts'

const MAX_REDIRECTS = 5
const MAX_ERROR_BYTES = 64_000

const redirecting = interceptors.redirect({ maxRedirections: MAX_REDIRECTS })
const inflating = interceptors.decompress({ skipErrorResponses: false })

export interface Request extends Turn {
  method?: string
  headers?: Record<string, string | string[] | undefined>
  body?: Uint8Array
  /** True where the operator gave the URL. Any other must be public HTTPS, unless private hosts are allowed. */
  trusted?: boolean
  /**
   * Resolves the host with the system's resolver and its search domains. Never for names that strangers
   * choose.
   */
  systemDns?: boolean
  /** For a host that will not be asked again soon. */
  closesConnection?: boolean
  followRedirects?: boolean
  /** The limit on the body's size after decompression. */
  maxBytes: number
  /** The time limit for each hop, counted from when the limiter lets the hop start. */
  timeoutMs: number
  /** Sends the request without the limiter while Redis is down. For requests that someone is waiting on. */
  evenUncounted?: boolean
  /**
   * Should throw if the reply shows that the host is failing. The limiter then counts the reply like a 5xx.
   */
  check?: (reply: Reply) => void
  /** Receives the body of a 200 in chunks. The body is then not kept in memory. */
  saveTo?: (chunk: Buffer) => void
  onBytes?: (received: number, total: number | undefined) => void
}

export interface Reply {
  status: number
  headers: IncomingHttpHeaders
  body: Buffer
}

/** The reply is larger than the caller allows. Asking again would not help. */
export class TooLarge extends Error {}

/** Waits until the limiter lets a hop start, and returns the connection pool to use. */
type Admit = (url: URL, isFirstOrigin: boolean) => Promise<{ agent: Dispatcher; ticket: Ticket }>

/**
 * One try at an HTTP request. Undici follows redirects and inflates the body; this class applies the limits
 * to each hop.
 */
export class Exchange implements Dispatcher.DispatchHandler {
  private readonly url: URL
  private readonly request: Request
  private readonly admit: Admit
  private readonly result = Promise.withResolvers<Reply | undefined>()
  private hops = 0
  private isFirstOrigin = true
  private isOver = false
  private ticket: Ticket | undefined
  private timer: NodeJS.Timeout | undefined
  private controller: Dispatcher.DispatchController | undefined
  /**
   * Kept apart because inflating goes on after the last byte has arrived, when `controller` can no longer
   * stop it.
   */
  private inflater: Dispatcher.DispatchController | undefined
  private status = 0
  private headers: IncomingHttpHeaders = {}
  private readonly chunks: Buffer[] = []
  private received = 0

  constructor(url: URL, request: Request, admit: Admit) {
    this.url = url
    this.request = request
    this.admit = admit
  }

  /** Resolves to undefined if the host refused the request for its rate limit. */
  send(): Promise<Reply | undefined> {
    const { url, request } = this
    const { method = 'GET', body, closesConnection: reset, signal } = request
    const inflates = method !== 'HEAD' && !request.headers?.range
    const headers = {
      'user-agent': 'skyweir',
      ...(inflates && { 'accept-encoding': 'gzip' }),
      ...(url.username && { authorization: basicAuthorization(url) }),
      ...request.headers,
    }
    let dispatch: Dispatcher['dispatch'] = (options, handler) => {
      this.hop(options, handler).catch((error) => this.abandon(error))
      return true
    }
    if (request.followRedirects) dispatch = redirecting(dispatch)
    if (inflates) dispatch = inflating(dispatch)
    signal?.addEventListener('abort', this.onAbort)
    dispatch({ origin: url.origin, path: url.pathname + url.search, method, headers, body, reset }, this)
    return this.result.promise
  }

  /** Ends the request without counting a failure against the host. */
  abandon(error: unknown): void {
    this.stop(error, false)
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.inflater = controller
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    this.status = status
    this.headers = headers
    if (this.hops > MAX_REDIRECTS && headers.location && status >= 300 && status < 400)
      this.abandon(new Error(`${this.url.origin} redirects more than ${MAX_REDIRECTS} times`))
  }

  onResponseData(_controller: unknown, chunk: Buffer): void {
    if (this.isOver) return
    const { saveTo, onBytes, maxBytes } = this.request
    this.received += chunk.length
    if (saveTo && this.status !== 200 && this.received > MAX_ERROR_BYTES) {
      // A long error page is cut short and not refused as too large, so that the caller still gets its
      // status.
      this.onResponseEnd()
      this.cutOff(new Error('the rest is not needed'))
      return
    }
    try {
      if (this.received > maxBytes) throw new TooLarge(`${this.url.origin} sent over ${maxBytes} bytes`)
      if (saveTo && this.status === 200) saveTo(chunk)
      else this.chunks.push(chunk)
      onBytes?.(this.received, Number(this.headers['content-length']) || undefined)
    } catch (error) {
      this.abandon(error)
    }
  }

  onResponseEnd(): void {
    if (this.isOver) return
    const reply = { status: this.status, headers: this.headers, body: Buffer.concat(this.chunks) }
    try {
      this.request.check?.(reply)
    } catch (error) {
      this.stop(error, true)
      return
    }
    this.finish(false)
    this.result.resolve(reply)
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.stop(error, true)
  }

  private readonly onAbort = () => this.abandon(this.request.signal?.reason)

  private async hop(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): Promise<void> {
    this.endHop(false)
    const url = this.hops++ === 0 ? this.url : new URL(`${options.origin}${options.path}`)
    this.isFirstOrigin &&= url.origin === this.url.origin
    const { agent, ticket } = await this.admit(url, this.isFirstOrigin)
    if (this.isOver) return ticket.end(false)
    const { timeoutMs } = this.request
    this.ticket = ticket
    this.timer = setTimeout(
      () => this.stop(new Error(`${url.origin} did not answer in ${timeoutMs} ms`), true),
      timeoutMs,
    )
    agent.dispatch(options, {
      onRequestStart: (controller, context) => {
        this.controller = controller
        if (this.isOver) controller.abort(new Error('given up while connecting'))
        else handler.onRequestStart?.(controller, context)
      },
      onResponseStart: (controller, status, headers, message) => {
        if (status < 200) return
        if (!ticket.answered(status, headers))
          return handler.onResponseStart?.(controller, status, headers, message)
        this.result.resolve(undefined)
        this.abandon(new Error('turned away'))
      },
      onResponseData: (controller, chunk) => handler.onResponseData?.(controller, chunk),
      onResponseEnd: (controller, trailers) => {
        this.controller = undefined
        handler.onResponseEnd?.(controller, trailers)
      },
      onResponseError: (controller, error) => handler.onResponseError?.(controller, error),
    })
  }

  private stop(error: unknown, isHostAtFault: boolean): void {
    if (this.isOver) return
    this.finish(isHostAtFault)
    this.result.reject(error)
    this.cutOff(error instanceof Error ? error : new Error(String(error)))
  }

  private cutOff(reason: Error): void {
    this.controller?.abort(reason)
    this.inflater?.abort(reason)
  }

  private finish(failed: boolean): void {
    this.isOver = true
    this.request.signal?.removeEventListener('abort', this.onAbort)
    this.endHop(failed)
  }

  private endHop(failed: boolean): void {
    clearTimeout(this.timer)
    this.ticket?.end(failed)
  }
}

function basicAuthorization({ username, password }: URL): string {
  const pair = `${decodeURIComponent(username)}:${decodeURIComponent(password)}`
  return `Basic ${Buffer.from(pair).toString('base64')}`
}
