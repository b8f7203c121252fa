import { type Http, NotYet, query, type Request, TooLarge, XrpcFailure } from '@skyweir/network'
import { backoffMs, pause } from '@skyweir/runtime'

/** For all of one repo's requests, and the waits between them. */
const TOTAL_MS = 60 * 60_000
const REQUEST_MS = 60_000
const PATIENCE_MS = 60_000
const LEAST_WAIT_MS = 250
/** Of one request that is answered with a 5xx. */
const TRIES = 3

export type ClientOptions = Pick<Request, 'signal' | 'rank' | 'onBytes'>

/** Makes a long series of requests to one PDS. Starting again would waste them all, so it waits out the limiter. */
export class PatientClient {
  private readonly http: Http
  private readonly pds: string
  private readonly maxTotalBytes: number
  private readonly options: ClientOptions
  private readonly signal: AbortSignal
  private readonly giveUpAt = performance.now() + TOTAL_MS
  private received = 0

  constructor(http: Http, pds: string, maxTotalBytes: number, options: ClientOptions) {
    this.http = http
    this.pds = pds
    this.maxTotalBytes = maxTotalBytes
    this.options = options
    this.signal = options.signal ?? new AbortController().signal
  }

  async query(method: string, params: Record<string, string>, maxBytes: number): Promise<Buffer> {
    const { http, pds, signal, options } = this
    const request = { maxBytes, timeoutMs: REQUEST_MS, patienceMs: PATIENCE_MS, rank: options.rank, signal }
    if (this.received > this.maxTotalBytes) throw new TooLarge(`${pds} sent over ${this.maxTotalBytes} bytes`)
    for (let tries = 1; ; tries++) {
      try {
        const { body } = await this.whenAllowed(() => query(http, pds, method, params, request))
        this.received += body.length
        options.onBytes?.(this.received, undefined)
        return body
      } catch (error) {
        if (error instanceof TooLarge) this.received += maxBytes
        const mayPass = error instanceof XrpcFailure && error.status >= 500 && error.status !== 501
        // Before the first answer there is no progress to lose, and the job's own retries will do.
        if (!mayPass || this.received === 0 || tries === TRIES) throw error
        await pause(backoffMs(tries, LEAST_WAIT_MS, PATIENCE_MS), signal)
      }
    }
  }

  /** Runs `ask` again each time that it throws `NotYet`. */
  async whenAllowed<T>(ask: () => Promise<T>): Promise<T> {
    for (;;) {
      this.signal.throwIfAborted()
      if (performance.now() > this.giveUpAt) throw new Error(`it took over ${TOTAL_MS / 60_000} minutes`)
      try {
        return await ask()
      } catch (error) {
        if (!(error instanceof NotYet)) throw error
        await pause(Math.min(Math.max(error.waitMs, LEAST_WAIT_MS), PATIENCE_MS), this.signal)
      }
    }
  }
}
