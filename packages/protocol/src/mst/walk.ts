import type { BlockSource } from '../car.ts'
import { type Cid, formatCid } from '../cid.ts'
import { decodeNode, MAX_LAYERS, type MstEntry, type Subtree } from './node.ts'

/** Every entry of a whole tree, in key order. Throws where a node is missing or a key is out of place. */
export function* walkMst(root: Cid, blocks: BlockSource): Generator<MstEntry> {
  // For each node on the way down from the root, the entries that are yet to come, last first.
  const path: MstEntry[][] = []
  const descend = (from: Subtree) => {
    for (let subtree = from; typeof subtree === 'string'; ) {
      const block = blocks.get(subtree)
      if (!block) throw new TypeError(`node ${formatCid(subtree)} is missing`)
      const node = decodeNode(subtree, block)
      if (path.push(node.entries.toReversed()) > MAX_LAYERS) throw new TypeError('the tree is too deep')
      subtree = node.left
    }
  }
  descend(root)
  for (let previous = ''; path.length > 0; ) {
    const entry = path.at(-1)?.pop()
    if (!entry) {
      path.pop()
      continue
    }
    if (entry.key <= previous) throw new TypeError('keys are out of order')
    previous = entry.key
    yield entry
    descend(entry.right)
  }
}
