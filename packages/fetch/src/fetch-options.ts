import type { Rank } from '@skyweir/network'

export interface FetchOptions {
  /** How long to wait for the limiter before throwing `NotYet`. */
  patienceMs: number
  signal: AbortSignal
  rank?: Rank
  onBytes?: (received: number, total: number | undefined) => void
  onRecords?: (done: number, total: number) => void
}
