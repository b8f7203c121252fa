import type { Database } from '@skyweir/store'

export interface Method {
  nsid: string
  /** The parameters have been checked against the lexicon, and its defaults filled in. */
  handle(params: never, db: Database): Promise<unknown>
}

/** Types a handler's parameters, of which those in `Defaulted` are always there. */
export function method<Params, Output, Defaulted extends keyof Params = never>(
  nsid: string,
  handle: (params: Params & Required<Pick<Params, Defaulted>>, db: Database) => Promise<Output>,
): Method {
  return { nsid, handle }
}

export class XrpcError extends Error {
  readonly status: number
  readonly error: string

  constructor(error: string, message: string, status = 400) {
    super(message)
    this.error = error
    this.status = status
  }
}
