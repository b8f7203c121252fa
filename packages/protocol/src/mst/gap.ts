import type { BlockSource } from '../car.ts'
import type { Cid } from '../cid.ts'
import { decodeNode, MAX_LAYERS, type Subtree } from './node.ts'

/** A block that a tree refers to and that is not at hand: the record at a key, or the node between two keys. */
export type Gap = { cid: Cid; key: string } | { cid: Cid; after: string; before: string }

/** Keys are Latin-1, so this sorts after every key. */
const END = '\uffff'

/**
 * Walks a tree up to its first gap, which is the last thing yielded. Until then it yields undefined, so that
 * the caller can pause. Subtrees with no gap are added to `whole`, and are skipped by later walks.
 */
export function* walkToGap(root: Cid, blocks: BlockSource, whole: Set<Cid>): Generator<Gap | undefined> {
  function* visit(
    cid: Subtree,
    after: string,
    before: string,
    depth: number,
  ): Generator<undefined, Gap | undefined> {
    if (typeof cid !== 'string' || whole.has(cid)) return undefined
    if (depth > MAX_LAYERS) throw new TypeError('the tree is too deep')
    const block = blocks.get(cid)
    if (!block) return { cid, after, before }
    const { left, entries } = decodeNode(cid, block)
    for (const { key, value } of entries) {
      if (!blocks.get(value)) return { cid: value, key }
      yield
    }
    for (const [i, child] of [left, ...entries.map(({ right }) => right)].entries()) {
      const gap = yield* visit(child, entries[i - 1]?.key ?? after, entries[i]?.key ?? before, depth + 1)
      if (gap) return gap
    }
    whole.add(cid)
    return undefined
  }
  yield yield* visit(root, '', END, 1)
}
