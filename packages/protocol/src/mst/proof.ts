import type { BlockSource } from '../car.ts'
import { type Cid, formatCid } from '../cid.ts'
import type { Op } from '../ops.ts'
import { Refusal } from '../refusal.ts'
import { Mst } from './tree.ts'

/**
 * Checks a commit's ops against its signed tree. Undoing them must give `prevData`, which proves that they
 * are all there is. With no `prevData`, each op can only be checked to be true of the new tree.
 */
export function verifyOps(data: Cid, blocks: BlockSource, ops: readonly Op[], prevData: Cid | null): void {
  try {
    const before = ops.length === 0 ? data : undo(new Mst(data, blocks), ops, prevData !== null)
    if (prevData !== null && before !== prevData) {
      throw new Error(`undoing the ops gives ${formatCid(before)}, not prevData ${formatCid(prevData)}`)
    }
  } catch (error) {
    throw Refusal.from(error, 'bad-proof', 'MST')
  }
}

/** The tree that undoing the ops gives, for a commit that names none. Null if they cannot be undone with these blocks. */
export function treeBefore(data: Cid, blocks: BlockSource, ops: readonly Op[]): Cid | null {
  try {
    return ops.length === 0 ? data : undo(new Mst(data, blocks), ops, true)
  } catch {
    return null
  }
}

/**
 * For a commit whose updates or deletes have no `prev`, and so cannot be undone. If undoing them as if they were
 * creates gives `prevData`, the records were not there before, and the commit is refused.
 */
export function assertSomeReplaced(data: Cid, blocks: BlockSource, ops: readonly Op[], prevData: Cid): void {
  try {
    verifyOps(data, blocks, ops, prevData)
  } catch {
    return
  }
  throw new Refusal('bad-proof', 'MST: an op updates or deletes what was not there')
}

function undo(tree: Mst, ops: readonly Op[], invert: boolean): Cid {
  if (new Set(ops.map((op) => op.path)).size < ops.length) throw new Error('two ops have the same path')
  for (const { action, path, cid, prev } of ops.toSorted(inUndoOrder)) {
    const key = Buffer.from(path).toString('latin1')
    if ((invert ? tree.set(key, prev) : tree.get(key)) !== cid) {
      throw new Error(`the ${action} of ${path} is not in the signed tree`)
    }
  }
  return tree.cid
}

/** Deletes first, then by path. The relay undoes ops in this order, so a minimal proof has the blocks for it. */
function inUndoOrder(a: Op, b: Op): number {
  return Number(b.action === 'delete') - Number(a.action === 'delete') || (a.path < b.path ? -1 : 1)
}
