// Changes as they go out: in the JSON of Jetstream v1.

import type { Target } from '@skyweir/labels'
import { formatDatetime } from '@skyweir/protocol'
import { type Change, INVALID_HANDLE, type LogRow } from '@skyweir/store'

export class FeedEvent {
  readonly change: Change
  /** Unique, and rising through the log. */
  readonly timeUs: number
  private encoded: Buffer | undefined

  constructor(change: Change, timeUs: number) {
    this.change = change
    this.timeUs = timeUs
  }

  /**
   * The account or record that this event reveals, for checking against takedowns. Undefined for a delete or a change
   * of status, which always go out so that clients remove their copies.
   */
  get target(): Target | undefined {
    const { change } = this
    if (change.kind === 'identity') return { did: change.did }
    return change.kind === 'commit' && change.record
      ? { did: change.did, path: `${change.collection}/${change.rkey}` }
      : undefined
  }

  /** Encoded once, however many subscribers get it. */
  get json(): Buffer {
    const { change, timeUs } = this
    this.encoded ??= Buffer.from(
      JSON.stringify({ did: change.did, time_us: timeUs, kind: change.kind, ...details(change, timeUs) }),
    )
    return this.encoded
  }
}

function details(change: Change, seq: number): object {
  if (change.kind === 'commit') {
    const { rev, operation, collection, rkey, record, cid, depth } = change
    return {
      commit: { rev, operation, collection, rkey, record, cid },
      ...(depth !== undefined && { live: false }),
    }
  }
  const common = { did: change.did, seq, time: formatDatetime(change.time) }
  if (change.kind === 'identity') return { identity: { ...common, handle: change.handle ?? INVALID_HANDLE } }
  return { account: { ...common, active: change.active, status: change.status ?? undefined } }
}

const events = new WeakMap<LogRow, FeedEvent[]>()

export function eventsOf(row: LogRow): FeedEvent[] {
  const list =
    events.get(row) ?? row.changes.map((change, index) => new FeedEvent(change, row.timeUs + index))
  events.set(row, list)
  return list
}
