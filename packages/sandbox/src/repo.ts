import { encode, toBytes } from '@atcute/cbor'
import {
  type Action,
  type Cid,
  cidOf,
  cidToLink,
  encodeNode,
  type Fields,
  Mst,
  mergeOps,
  type Op,
  subtreeCid,
  verifyOps,
  writeCar,
} from '@skyweir/protocol'
import type { SigningKey } from './signing-key.ts'

export interface Write {
  /** `collection/rkey`. */
  path: string
  /** JSON to encode, or a block to store as it is. Null deletes. */
  record: Fields | Uint8Array | null
}

const EMPTY_NODE = encodeNode({ left: null, entries: [], cid: undefined })

/** One account's signed repository, as a PDS keeps it. */
export class Repo {
  readonly did: string
  readonly records = new Map<string, { cid: Cid; block: Uint8Array }>()
  key: SigningKey
  rev: string | null = null
  head: Cid
  private commitBlock: Uint8Array = new Uint8Array()
  private data = cidOf(EMPTY_NODE)
  private readonly nodes = new Map<Cid, Uint8Array>([[this.data, EMPTY_NODE]])

  constructor(did: string, key: SigningKey) {
    this.did = did
    this.key = key
    this.head = this.data
  }

  /** Returns the ops, and the body of the `#commit` message without its seq and time. */
  commit(writes: readonly Write[], rev: string): { ops: Op[]; body: Fields } {
    const { rev: since, data: prevData } = this
    const blocks = new Map<Cid, Uint8Array>()
    const replaced = new Map<Cid, Uint8Array>()
    const tree = new Mst(prevData, this.reading(replaced))
    const ops = writes.map(({ path, record }): Op => {
      const block = record instanceof Uint8Array || record === null ? record : encode(record)
      const stored = block && { cid: cidOf(block), block }
      if (stored) blocks.set(stored.cid, stored.block)
      if (stored) this.records.set(path, stored)
      else this.records.delete(path)
      const prev = tree.set(path, stored?.cid ?? null)
      const action: Action = stored ? (prev ? 'update' : 'create') : 'delete'
      return { action, path, cid: stored?.cid ?? null, prev }
    })
    for (const cid of replaced.keys()) this.nodes.delete(cid)
    for (const node of tree.nodes()) {
      const block = encodeNode(node)
      this.nodes.set(subtreeCid(node), block)
      blocks.set(subtreeCid(node), block)
    }
    this.data = tree.cid
    // The commit's proof is every node that undoing the ops reads, so undo them and collect those nodes.
    this.reading(blocks).get(this.data)
    verifyOps(this.data, this.reading(blocks), mergeOps(ops), prevData)
    this.sign(rev)

    const body = {
      repo: this.did,
      rev,
      since,
      commit: cidToLink(this.head),
      prevData: since === null ? undefined : cidToLink(prevData),
      blocks: toBytes(this.car(blocks)),
      ops: ops.map(({ action, path, cid, prev }) => ({
        action,
        path,
        cid: cid && cidToLink(cid),
        prev: prev ? cidToLink(prev) : undefined,
      })),
      blobs: [],
      rebase: false,
      tooBig: false,
    }
    return { ops, body }
  }

  /** The signed commit, followed by these blocks. */
  car(blocks: Iterable<[Cid, Uint8Array]> = []): Buffer {
    return writeCar({ root: this.head, blocks: new Map([[this.head, this.commitBlock], ...blocks]) })
  }

  /** What `getRepo` returns. */
  export(): Buffer {
    const nodes = [...this.nodes].filter(([cid, block]) => block !== EMPTY_NODE || cid === this.data)
    return this.car([
      ...nodes,
      ...this.records.values().map(({ cid, block }): [Cid, Uint8Array] => [cid, block]),
    ])
  }

  /** What `sync.getRecord` returns: proof that a record is there, or that it is not. */
  prove(path: string): Buffer {
    const blocks = new Map<Cid, Uint8Array>()
    this.reading(blocks).get(this.data)
    new Mst(this.data, this.reading(blocks)).get(path)
    const record = this.records.get(path)
    if (record) blocks.set(record.cid, record.block)
    return this.car(blocks)
  }

  private sign(rev: string): void {
    const unsigned = { did: this.did, rev, data: cidToLink(this.data), prev: null, version: 3 }
    this.commitBlock = encode({ ...unsigned, sig: toBytes(this.key.sign(encode(unsigned))) })
    this.head = cidOf(this.commitBlock)
    this.rev = rev
  }

  /** A block store over the tree's nodes, which copies each node that is read into `read`. */
  private reading(read: Map<Cid, Uint8Array>) {
    return {
      get: (cid: Cid) => {
        const block = this.nodes.get(cid)
        if (block) read.set(cid, block)
        return block
      },
    }
  }
}
