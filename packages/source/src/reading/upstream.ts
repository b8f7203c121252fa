// What a kind's reader implements: an `Upstream` opens a `Feed`, from which `Reader` takes one `Delivery` at a time.
import type { Anomaly, Database } from '@skyweir/db'
import { MAX_FRAME_BYTES, type Refusal } from '@skyweir/protocol'
import type { Log } from '@skyweir/runtime'
import type { Outgoing } from '@skyweir/stream'
import type { SourceRow } from '../source-table.ts'

export interface Delivery {
  frames: Outgoing[]
  /** Where to resume once these frames are in the stream. */
  cursor: number | null
  /** When the newest frame's event happened, in epoch milliseconds, if the source says. */
  time?: number | undefined
}

/** One connection to an upstream. */
export interface Feed {
  readonly connected: boolean
  /**
   * Returns what has arrived, after a wait of at most `waitMs`. Throws once the connection has ended and all is
   * taken.
   */
  take(waitMs: number): Promise<Delivery>
  close(): void
}

export interface UpstreamOptions {
  kind: string
  /** The kind's `canonicalUrl` of the address. It has no password, so it may be logged. */
  url: string
  /** As the operator wrote it. */
  address: string
  /** The cursor for a source that has no checkpoint. Null is live. */
  start: number | null
  /** How long a connection may send nothing before it is replaced. */
  stallMs: number
  db: Database
  log: Log
  /** Records a message that could not even be put into the stream. */
  deadLetter(refusal: Refusal): Promise<void>
  /** Starts a sweep if the source brings repos. `what` follows its URL in the reason: "skipped ahead in its seqs". */
  reportLoss(epoch: number, what: string): Promise<void>
}

/** The reader's side of one source. It lasts as long as the source is followed, and makes each connection. */
export interface Upstream extends Pick<SourceRow, 'url' | 'kind'> {
  /** The cursor for a source that has no checkpoint. Null is live. */
  readonly start: number | null
  open(epoch: number, cursor: number | null, anomaly: Anomaly | null): Feed | Promise<Feed>
}

/** Thrown by a feed that wants a new connection, and has not failed. */
export class Reopen extends Error {}

/** A delivery stops growing at either of these. */
export const DELIVERY_FRAMES = 500
export const DELIVERY_BYTES = 1_000_000

/**
 * An oversize frame is cut to this length for the stream, which is just enough for a worker to refuse it as too
 * large.
 */
export const KEPT_FRAME_BYTES = MAX_FRAME_BYTES + 1
