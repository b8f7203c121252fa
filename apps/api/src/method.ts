import type { Database } from '@skyweir/store'
import type { Misses } from './misses.ts'

export interface Method {
  nsid: string
  /** The parameters have been checked against the lexicon, and its defaults filled in. */
  handle(params: never, db: Database, misses: Misses): Promise<unknown>
}

/** Types a handler's parameters, of which those in `Defaulted` are always there. */
export function method<Params, Output, Defaulted extends keyof Params = never>(
  nsid: string,
  handle: (
    params: Params & Required<Pick<Params, Defaulted>>,
    db: Database,
    misses: Misses,
  ) => Promise<Output>,
): Method {
  return { nsid, handle }
}
