import { type BlockSource, type Blocks, readCar, readCheckedCar } from './car.ts'
import { decodeMap } from './cbor/decode.ts'
import { BYTES, CborScanner, MAP, TEXT } from './cbor/scanner.ts'
import { type Cid, cidOf, formatCid } from './cid.ts'
import * as field from './fields.ts'
import type { CommitMessage, SyncMessage } from './frame.ts'
import { MAX_CLOCK_DRIFT_MS, MAX_ENVELOPE_VALUES } from './limits.ts'
import { encodeNode } from './mst/node.ts'
import { assertSomeReplaced, treeBefore, verifyOps } from './mst/proof.ts'
import { decodeRecord, type RecordValue } from './record.ts'
import { Refusal } from './refusal.ts'
import { tidToMs } from './tid.ts'

const EMPTY_TREE = cidOf(encodeNode({ left: null, entries: [], cid: undefined }))

/** A signature, and the bytes that were signed. The caller finds the key to check it with. */
export interface SignedBytes {
  message: Uint8Array
  signature: Uint8Array
}

export interface DecodedCommit {
  blocks: Blocks
  /** The tree's root after this commit, and before it. Null where the message does not establish it. */
  data: Cid | null
  prevData: Cid | null
  /** The commit's signature. Null from `trustCommit`. */
  signedBytes: SignedBytes | null
}

/** Checks everything about a message that needs no key: block hashes, the envelope and the MST proof. */
export function verifyCommit(message: CommitMessage | SyncMessage): DecodedCommit {
  const car = readCheckedCar(message.blocks)
  const { data, did, rev, block } = readCommit(car.root, car.blocks)
  if (did !== message.did) throw new Refusal('bad-commit', `the signed commit is for ${did}`)
  if (rev !== message.rev) throw new Refusal('bad-commit', `the signed commit has rev ${rev}`)
  const prevData = claimedPrevData(message, data)
  if (message.type === 'commit') {
    if (message.commit !== car.root) throw new Refusal('bad-commit', '"commit" is not the root of "blocks"')
    verifyOps(data, car.blocks, message.ops, prevData)
    if (prevData === null && message.prevData !== null)
      assertSomeReplaced(data, car.blocks, message.ops, message.prevData)
  }
  const before = prevData ?? impliedPrevData(message, data, car.blocks)
  return { blocks: car.blocks, data, prevData: before, signedBytes: readSignedBytes(block) }
}

/** Reads a message without checking its hashes, its proof or its signature. */
export function trustCommit(message: CommitMessage | SyncMessage): DecodedCommit {
  const car = readCar(message.blocks)
  let data: Cid | null = null
  try {
    data = readCommit(car.root, car.blocks).data
  } catch {
    // The records can be read without the commit block, and the chain can be followed by revs alone.
  }
  const prevData = claimedPrevData(message, data) ?? (data && impliedPrevData(message, data, car.blocks))
  return { blocks: car.blocks, data, prevData, signedBytes: null }
}

/** Reads the commit at the root of a repo's export, or of a proof of one record. */
export function openRepo(
  root: Cid,
  blocks: BlockSource,
): { did: string; rev: string; data: Cid; signedBytes: SignedBytes } {
  const { block, ...commit } = readCommit(root, blocks)
  assertNotFuture(commit.rev)
  return { ...commit, signedBytes: readSignedBytes(block) }
}

/** Refuses a rev from the future, which would outrank every honest write until its time came. */
export function assertNotFuture(rev: string): void {
  if (tidToMs(rev) <= Date.now() + MAX_CLOCK_DRIFT_MS) return
  throw new Refusal('future-rev', `rev ${rev} is more than ${MAX_CLOCK_DRIFT_MS / 60_000} minutes ahead`)
}

export function readRecord(blocks: BlockSource, cid: Cid): RecordValue {
  const block = blocks.get(cid)
  if (!block) throw new Refusal('bad-record', `block ${formatCid(cid)} is missing`)
  return decodeRecord(block)
}

function claimedPrevData(message: CommitMessage | SyncMessage, data: Cid | null): Cid | null {
  // A #sync carries no ops, so it follows on only from a commit with the same tree.
  if (message.type === 'sync') return data
  return isInvertible(message) ? message.prevData : null
}

/**
 * A legacy commit has no `prevData`, but undoing its ops often gives the tree before it. If the previous commit turns
 * out to have another tree, ops were left out. Null for a repo's first commit, which follows nothing.
 */
function impliedPrevData(message: CommitMessage | SyncMessage, data: Cid, blocks: Blocks): Cid | null {
  if (message.type === 'sync' || !isInvertible(message)) return null
  const before = treeBefore(data, blocks, message.ops)
  return message.since === null && before === EMPTY_TREE ? null : before
}

function isInvertible({ ops }: CommitMessage): boolean {
  return ops.every((op) => op.action === 'create' || op.prev !== null)
}

function readCommit(root: Cid, blocks: BlockSource) {
  try {
    const block = blocks.get(root)
    if (!block) throw new TypeError('the block is missing')
    const fields = decodeMap(block, MAX_ENVELOPE_VALUES)
    if (fields.version !== 3) throw new TypeError('"version" must be 3')
    return {
      did: field.did(fields, 'did'),
      rev: field.tid(fields, 'rev'),
      data: field.link(fields, 'data'),
      block,
    }
  } catch (error) {
    throw Refusal.from(error, 'bad-commit', 'commit')
  }
}

/** What is signed is the commit without its `sig`. The block is canonical, so that field can be cut out. */
function readSignedBytes(block: Uint8Array): SignedBytes {
  const scanner = new CborScanner(block)
  const count = scanner.expect(MAP)
  for (let i = 0; i < count && count < 24; i++) {
    const start = scanner.offset
    if (scanner.latin1(scanner.expect(TEXT)) !== 'sig') {
      scanner.skip()
      continue
    }
    const length = scanner.head()
    if (scanner.type !== BYTES) break
    const signature = block.subarray(scanner.advance(length), scanner.offset)
    const message = Buffer.concat([block.subarray(0, start), block.subarray(scanner.offset)])
    message[0] = (MAP << 5) | (count - 1)
    return { message, signature }
  }
  throw new Refusal('bad-commit', 'the commit has no signature')
}
