import { type Http, NotYet, query, type Request, TooLarge, XrpcFailure } from '@skyweir/network'
import { backoffMs, pause } from '@skyweir/runtime'

/** The time limit for all of one repo's HTTP requests, including the waits between them. */
const TOTAL_MS = 60 * 60_000
const REQUEST_MS = 60_000
const PATIENCE_MS = 60_000
const LEAST_WAIT_MS = 250
/** Tries for one HTTP request that gets a 5xx. */
const TRIES = 3

export type ClientOptions = Pick<Request, 'signal' | 'rank' | 'onBytes'>

/**
 * Makes a long series of HTTP requests to one PDS. It waits out rate limits, since starting again would waste
 * the earlier ones.
 */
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
        // Before the first answer there is no progress to lose, so leave retrying to the job.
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
