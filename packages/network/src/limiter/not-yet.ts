/** The host cannot be asked yet. Nothing was sent, or what was sent was turned away for its rate. */
export class NotYet extends Error {
  readonly host: string
  /** `busy` where it only has as many requests in flight as it may. */
  readonly reason: string
  readonly waitMs: number

  constructor(host: string, reason: string, waitMs: number) {
    super(`${host} cannot be asked for ${Math.ceil(waitMs / 1000)} s (${reason})`)
    this.host = host
    this.reason = reason
    this.waitMs = waitMs
  }
}
