import { type Cid, cidOf } from '../cid.ts'
import { encodeNode, keyLayer } from './node.ts'

/** A node that may yet get more entries. */
interface OpenNode {
  left: Cid | null
  entries: { key: string; value: Cid; right: Cid | null }[]
}

/**
 * The blocks of the tree that holds these entries, which must be in key order. The root comes last.
 * It takes one pass whatever the keys are, and keeps only one node of each layer in memory.
 */
export function* buildMst(sorted: Iterable<readonly [string, Cid]>): Generator<[Cid, Uint8Array]> {
  const layers: OpenNode[] = []
  const openAt = (layer: number) => (layers[layer] ??= { left: null, entries: [] })

  /** Ends the open nodes below a layer, and hangs each from the end of the one above it. */
  function* closeBelow(top: number): Generator<[Cid, Uint8Array]> {
    for (let layer = 0; layer < top; layer++) {
      const node = openAt(layer)
      if (node.left === null && node.entries.length === 0) continue
      const block = encodeNode({ ...node, cid: undefined })
      const cid = cidOf(block)
      layers[layer] = { left: null, entries: [] }
      const parent = openAt(layer + 1)
      const last = parent.entries.at(-1)
      if (last) last.right = cid
      else parent.left = cid
      yield [cid, block]
    }
  }

  let rootLayer = 0
  for (const [key, value] of sorted) {
    const layer = keyLayer(key)
    yield* closeBelow(layer)
    openAt(layer).entries.push({ key, value, right: null })
    rootLayer = Math.max(rootLayer, layer)
  }
  yield* closeBelow(rootLayer)
  const root = encodeNode({ ...openAt(rootLayer), cid: undefined })
  yield [cidOf(root), root]
}
