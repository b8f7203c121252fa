// Finds the records of strangers that are kept for viewers. Nearly all are ruled out by a search of the entry's
// bytes, since CBOR and JSON both hold a DID as plain text.
import { mayPoint, NSID, pointersOf } from '@skyweir/bsky'
import type { Database } from '@skyweir/db'
import { whichAreTrackedForViewers } from '@skyweir/scope'
import type { BatchEntry } from '../batch-entry.ts'
import type { ClaimedOp } from './claimed-op.ts'

const DID_START = Buffer.from('did:')
/** A key that every reply has. */
const PARENT = Buffer.from('parent')

/** The ops whose record points at a viewer, or is a reply to an account that a viewer follows. */
export async function findPointing(db: Database, viewers: string[], ops: ClaimedOp[]): Promise<ClaimedOp[]> {
  if (viewers.length === 0) return []
  const mayNameViewer = oncePerEntry(searchFor(viewers))
  const mayBeReply = oncePerEntry((bytes) => bytes.includes(PARENT))
  const pointing: ClaimedOp[] = []
  const replies: { op: ClaimedOp; answered: string[] }[] = []
  for (const op of ops) {
    const { decoded, action, collection, index } = op
    if (action === 'delete' || !mayPoint(collection)) continue
    if (!(collection === NSID.post && mayBeReply(decoded)) && !mayNameViewer(decoded)) continue
    const { named, answered } = pointersOf(collection, decoded.peek?.(index))
    if (named.some((did) => viewers.includes(did))) pointing.push(op)
    else replies.push({ op, answered })
  }
  const followed = await whichAreTrackedForViewers(
    db,
    replies.flatMap(({ answered }) => answered),
  )
  for (const { op, answered } of replies) if (answered.some((did) => followed.has(did))) pointing.push(op)
  return pointing
}

/**
 * Returns a test of whether some bytes may hold any of these DIDs. The test makes one pass, however many DIDs there
 * are.
 */
function searchFor(dids: string[]): (bytes: Buffer) => boolean {
  const length = Math.min(...dids.map((did) => did.length))
  const starts = new Set(dids.map((did) => did.slice(0, length)))
  return (bytes) => {
    for (let at = bytes.indexOf(DID_START); at >= 0; at = bytes.indexOf(DID_START, at + DID_START.length))
      if (starts.has(bytes.toString('latin1', at, at + length))) return true
    return false
  }
}

/** Remembers the last entry's result. A commit's ops come one after another, so its bytes are searched only once. */
function oncePerEntry(test: (bytes: Buffer) => boolean): (decoded: BatchEntry) => boolean {
  let last: BatchEntry | undefined
  let result = false
  return (decoded) => {
    if (decoded !== last) result = test(decoded.entry.payload)
    last = decoded
    return result
  }
}
