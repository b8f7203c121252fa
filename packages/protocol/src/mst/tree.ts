import type { BlockSource } from '../car.ts'
import { type Cid, formatCid } from '../cid.ts'
import { buildMst } from './build.ts'
import { walkToGap } from './gap.ts'
import { decodeNode, keyLayer, type MstEntry, type MstNode, type Subtree, subtreeCid } from './node.ts'

const EMPTY = subtreeCid({ left: null, entries: [], cid: undefined })

/**
 * A Merkle search tree, of which only some nodes need be at hand. Each operation loads the nodes that it
 * cannot do without, and throws if one is missing. Keys are Latin-1 strings of bytes.
 */
export class Mst {
  static readonly build = buildMst
  static readonly walkToGap = walkToGap

  private root: Subtree
  /** The root's layer. Nodes do not record theirs: it is counted down from here. */
  private layer = 0
  private readonly blocks: BlockSource

  constructor(root: Cid = EMPTY, blocks: BlockSource = new Map()) {
    this.blocks = blocks
    this.root = root === EMPTY ? null : this.load(root, 0)
    if (this.root === null) return
    const [first] = this.root.entries
    if (!first) throw new TypeError('the root has no entries')
    this.layer = keyLayer(first.key)
  }

  get cid(): Cid {
    return this.root === null ? EMPTY : subtreeCid(this.root)
  }

  get(key: string): Cid | null {
    for (let subtree = this.root, layer = this.layer; subtree !== null; layer--) {
      const node = this.load(subtree, layer)
      const index = indexOf(node, key)
      const entry = node.entries[index]
      if (entry?.key === key) return entry.value
      subtree = childBefore(node, index)
    }
    return null
  }

  /** Sets a key, or with null removes it. Returns what it held before. */
  set(key: string, value: Cid | null): Cid | null {
    const target = keyLayer(key)
    if (this.root === null) this.layer = target
    for (; this.layer < target; this.layer++) this.root = nodeOf(this.root, [])
    const found: { value: Cid | null } = { value: null }
    this.root = this.change(this.root, this.layer, { key, value, target }, found)
    this.trim()
    return found.value
  }

  /** The nodes that this tree has loaded or made, parents first. */
  *nodes(subtree: Subtree = this.root): Generator<MstNode> {
    if (subtree === null || typeof subtree === 'string') return
    yield subtree
    yield* this.nodes(subtree.left)
    for (const entry of subtree.entries) yield* this.nodes(entry.right)
  }

  private change(
    subtree: Subtree,
    layer: number,
    edit: { key: string; value: Cid | null; target: number },
    found: { value: Cid | null },
  ): Subtree {
    const { key, value, target } = edit
    const node = subtree === null ? { left: null, entries: [], cid: undefined } : this.load(subtree, layer)
    const index = indexOf(node, key)
    const child = childBefore(node, index)
    const entry = node.entries[index]
    if (layer > target) {
      if (entry?.key === key) throw new TypeError('a key is on the wrong layer')
      return withChild(node.left, node.entries, index, this.change(child, layer - 1, edit, found))
    }
    if (entry?.key === key) {
      found.value = entry.value
      if (value !== null)
        return nodeOf(node.left, node.entries.with(index, { key, value, right: entry.right }))
      const joined = this.join(child, entry.right, layer - 1)
      return withChild(node.left, node.entries.toSpliced(index, 1), index, joined)
    }
    if (value === null) return subtree
    const [below, above] = this.split(child, key, layer - 1)
    return withChild(node.left, node.entries.toSpliced(index, 0, { key, value, right: above }), index, below)
  }

  private split(subtree: Subtree, key: string, layer: number): [Subtree, Subtree] {
    if (subtree === null) return [null, null]
    const node = this.load(subtree, layer)
    const index = indexOf(node, key)
    const [below, above] = this.split(childBefore(node, index), key, layer - 1)
    return [
      withChild(node.left, node.entries.slice(0, index), index, below),
      nodeOf(above, node.entries.slice(index)),
    ]
  }

  private join(below: Subtree, above: Subtree, layer: number): Subtree {
    if (below === null || above === null) return below ?? above
    const a = this.load(below, layer)
    const b = this.load(above, layer)
    const seam = this.join(childBefore(a, a.entries.length), b.left, layer - 1)
    return withChild(a.left, [...a.entries, ...b.entries], a.entries.length, seam)
  }

  /**
   * Removes empty nodes from the top, since a root must have entries. If a proof lacks the new root, it stays a CID.
   */
  private trim(): void {
    while (this.root !== null && (typeof this.root !== 'string' || this.blocks.get(this.root))) {
      const node = this.load(this.root, this.layer)
      this.root = node
      if (node.entries.length > 0) return
      this.root = node.left
      this.layer--
    }
  }

  private load(subtree: MstNode | Cid, layer: number): MstNode {
    if (layer < 0) throw new TypeError('there is a node below the lowest layer')
    if (typeof subtree !== 'string') return subtree
    const block = this.blocks.get(subtree)
    if (!block) throw new TypeError(`node ${formatCid(subtree)} is missing`)
    return decodeNode(subtree, block)
  }
}

/** The index of the first entry at or after a key. */
function indexOf({ entries }: MstNode, key: string): number {
  const index = entries.findIndex((entry) => entry.key >= key)
  return index === -1 ? entries.length : index
}

function childBefore(node: MstNode, index: number): Subtree {
  return index === 0 ? node.left : (node.entries[index - 1]?.right ?? null)
}

/** A node in which `child` is the subtree before entry `index`. */
function withChild(left: Subtree, entries: readonly MstEntry[], index: number, child: Subtree): Subtree {
  const entry = index === 0 ? undefined : entries[index - 1]
  if (!entry) return nodeOf(child, entries)
  return nodeOf(left, entries.with(index - 1, { key: entry.key, value: entry.value, right: child }))
}

function nodeOf(left: Subtree, entries: readonly MstEntry[]): Subtree {
  return left === null && entries.length === 0 ? null : { left, entries, cid: undefined }
}
