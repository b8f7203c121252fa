/** The host cannot be asked yet. The request was not sent, or the host refused it for its rate limit. */
export class NotYet extends Error {
  readonly host: string
  /** `busy` means only that the most requests allowed are already in flight to the host. */
  readonly reason: string
  readonly waitMs: number

  constructor(host: string, reason: string, waitMs: number) {
    super(`${host} cannot be asked for ${Math.ceil(waitMs / 1000)} s (${reason})`)
    this.host = host
    this.reason = reason
    this.waitMs = waitMs
  }
}
