import {
  type Cid,
  type CommitMessage,
  cidOf,
  decodeFrame,
  formatCid,
  MAX_CLOCK_DRIFT_MS,
  type Position,
  Refusal,
  readRecord,
  type SyncMessage,
  tidToMs,
  trustCommit,
  verifyCommit,
} from '@skyweir/protocol'
import type { CommitEvent } from '@skyweir/store'
import { arrivalOf, type Opened, readWrites } from './opened.ts'

/** Fills in `opened` from a relay's frame, checking all that needs no key. Throws a `Refusal`. */
export function openFrame(opened: Opened, verify: boolean): void {
  const { entry } = opened
  const message = decodeFrame(entry.payload)
  if (!message) return
  const { did, seq } = message
  opened.type = `#${message.type}`
  opened.did = did
  opened.seq = seq
  // The event's own time is the same on every delivery, but it is not allowed to be in the future.
  const position = { epoch: entry.epoch, seq, time: Math.min(message.time ?? Infinity, arrivalOf(entry)) }
  if (message.type === 'identity') opened.event = { kind: 'identity', did, position }
  else if (message.type === 'account') {
    opened.event = { kind: 'account', did, position, active: message.active, status: message.status }
  } else opened.event = openCommit(opened, message, position, verify)
}

function openCommit(
  opened: Opened,
  message: CommitMessage | SyncMessage,
  position: Position,
  verify: boolean,
): CommitEvent {
  const { did, rev } = message
  // Such a rev would outrank every honest write until its time came.
  if (tidToMs(rev) > Date.now() + MAX_CLOCK_DRIFT_MS) {
    throw new Refusal('future-rev', `rev ${rev} is more than ${MAX_CLOCK_DRIFT_MS / 60_000} minutes ahead`)
  }
  const { blocks, data, prevData, seal } = verify ? verifyCommit(message) : trustCommit(message)
  if (seal) opened.seal = seal
  const [since, ops] = message.type === 'commit' ? [message.since, message.ops] : [null, []]
  const writes = readWrites(opened, ops, ({ cid }) => {
    if (cid === null) return null
    const value = readRecord(blocks, cid)
    return {
      cid: formatCid(cid),
      value,
      cidIsHash: verify || cidOf(blocks.get(cid) ?? new Uint8Array()) === cid,
    }
  })
  return {
    kind: 'commit',
    did,
    position,
    rev,
    link: { since, prevData: format(prevData), data: format(data) },
    writes,
  }
}

function format(cid: Cid | null): string | null {
  return cid && formatCid(cid)
}
