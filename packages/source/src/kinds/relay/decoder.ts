import {
  assertNotFuture,
  type Blocks,
  type Cid,
  type CommitMessage,
  cidOf,
  decodeFrame,
  formatCid,
  type Op,
  type Position,
  Refusal,
  readCar,
  readRecord,
  type SyncMessage,
  trustCommit,
  verifyCommit,
} from '@skyweir/protocol'
import type { CommitEvent } from '@skyweir/store'
import { announcementOf, type DecodedEntry, readWrites } from '../../decoding/decoded-entry.ts'
import { arrivalOf } from '../../decoding/entry.ts'

/**
 * Decodes a `subscribeRepos` frame. With `verify`, its `readEvent` checks all but the signature, which it leaves in
 * `signedBytes`.
 */
export function decodeRepoFrame(decoded: DecodedEntry, verify: boolean): void {
  const { entry } = decoded
  const message = decodeFrame(entry.payload)
  if (!message) return
  const { did, seq } = message
  decoded.type = `#${message.type}`
  decoded.did = did
  decoded.seq = seq
  // The event's own time is preferred, since it is the same on every delivery. It may not be later than the arrival.
  const position = { epoch: entry.epoch, seq, time: Math.min(message.time ?? Infinity, arrivalOf(entry)) }
  if (message.type === 'commit') {
    decoded.ops = message.ops
    decoded.peek = peekInto(message)
  }
  if (message.type === 'identity') decoded.announces = announcementOf(message.handle)
  decoded.readEvent = () => {
    if (message.type === 'identity') return { kind: 'identity', did, position }
    if (message.type !== 'account') return readCommitEvent(decoded, message, position, verify)
    return { kind: 'account', did, position, active: message.active, status: message.status }
  }
}

function peekInto(message: CommitMessage): DecodedEntry['peek'] {
  let blocks: Blocks | undefined
  return (index) => {
    const cid = message.ops[index]?.cid
    try {
      // If the CAR cannot be read, the next op does not try again.
      if (!blocks) {
        blocks = new Map()
        blocks = readCar(message.blocks).blocks
      }
      return cid ? readRecord(blocks, cid) : undefined
    } catch {
      return undefined
    }
  }
}

function readCommitEvent(
  decoded: DecodedEntry,
  message: CommitMessage | SyncMessage,
  position: Position,
  verify: boolean,
): CommitEvent {
  const { did, rev } = message
  assertNotFuture(rev)
  const { blocks, data, prevData, signedBytes } = verify ? verifyCommit(message) : trustCommit(message)
  if (signedBytes) decoded.signedBytes = signedBytes
  const [since, ops] = message.type === 'commit' ? [message.since, message.ops] : [null, []]
  const readContent = ({ cid }: Op) => {
    if (cid === null) return null
    const value = readRecord(blocks, cid)
    return {
      cid: formatCid(cid),
      value,
      cidIsHash: verify || cidOf(blocks.get(cid) ?? new Uint8Array()) === cid,
    }
  }
  const writes = readWrites(decoded, ops, readContent, ({ cid }) => cid !== null && blocks.has(cid))
  // With prevData, the proof shows whether anything is missing.
  if (message.type === 'commit' && message.tooBig && message.prevData === null) {
    decoded.refusal = new Refusal(
      'bad-proof',
      'the commit is marked tooBig, so it may leave out some of its ops',
    )
    return { kind: 'commit', did, position, rev, link: null, writes, isIncomplete: true }
  }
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
