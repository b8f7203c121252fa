import { fromBase32 } from '@atcute/multibase'
import { parseCid } from '@atproto/lex-data'
import { MemoryBlockstore, MST } from '@atproto/repo'
import { Random } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { fixtureJson, fixtureLines, fixtureTest } from '../../../../test/support/fixtures.ts'
import { cidOf, formatCid } from '../cid.ts'
import { encodeNode, keyLayer, sharedPrefixLength, subtreeCid } from './node.ts'
import { verifyOps } from './proof.ts'
import { Mst } from './tree.ts'

const ours = (cid) => Buffer.from(fromBase32(cid.toString().slice(1))).toString('latin1')

test.each([1, 2, 3])(
  "seed %i: the roots are @atproto/repo's, and its proofs undo to the root before",
  async (seed) => {
    const random = new Random(seed)
    let theirs = await MST.create(new MemoryBlockstore())
    const tree = new Mst()
    for (let commit = 0; commit < 120; commit++) {
      const prevData = tree.cid
      const paths = new Set(
        Array.from(
          { length: 1 + random.below(6) },
          () => `com.example.record/${random.below(commit < 20 ? 6 : 150)}`,
        ),
      )
      const ops = []
      for (const path of paths) {
        const prev = tree.get(path)
        const cid = prev && random.chance(0.7) ? null : cidOf(random.bytes())
        expect(tree.set(path, cid)).toBe(prev)
        theirs = await (cid
          ? theirs[prev ? 'update' : 'add'](path, parseCid(formatCid(cid)))
          : theirs.delete(path))
        ops.push({ action: cid ? (prev ? 'update' : 'create') : 'delete', path, cid, prev })
      }
      expect(formatCid(tree.cid)).toBe((await theirs.getPointer()).toString())

      const proof = new Map()
      for (const path of paths)
        for (const [cid, block] of await theirs.getCoveringProof(path)) proof.set(ours(cid), block)
      verifyOps(tree.cid, proof, ops, prevData)
      verifyOps(tree.cid, proof, ops, null)
      expect(() => verifyOps(tree.cid, proof, ops.slice(1), prevData)).toThrow(/MST/)
    }
  },
)

test.each([0, 1, 2, 30, 2000])('a tree of %i keys built in one pass has the same nodes', (count) => {
  const entries = Array.from({ length: count }, (_, n) => [`com.example.record/${n}`, cidOf(Buffer.of(n))])
  const tree = new Mst()
  for (const [key, value] of entries) tree.set(key, value)
  const built = [...Mst.build(entries.sort(([a], [b]) => (a < b ? -1 : 1)))].map(([cid]) => cid)
  expect(built.at(-1)).toBe(tree.cid)
  expect(new Set(built)).toEqual(new Set([tree.cid, ...tree.nodes().map(subtreeCid)]))
})

test('a node that is not in key order, or that hangs below the lowest layer, is refused', () => {
  const value = cidOf(Buffer.of(1))
  const entry = (key) => ({ key, value, right: null })
  const open = (node) => {
    const blocks = new Map(
      [node, node.left].filter(Boolean).map((each) => [subtreeCid(each), encodeNode(each)]),
    )
    return new Mst(subtreeCid(node), blocks)
  }
  expect(() => open({ left: null, entries: [entry('b'), entry('a')] })).toThrow(/out of order/)
  expect(keyLayer('asdf')).toBe(0)
  expect(() =>
    open({ left: { left: null, entries: [entry('a')] }, entries: [entry('asdf')] }).get('a'),
  ).toThrow(/lowest layer/)
})

fixtureTest('the interop key vectors pass', () => {
  for (const { key, height } of fixtureJson('interop/mst/key_heights.json'))
    expect(keyLayer(key)).toBe(height)
  for (const key of fixtureLines('interop/mst/example_keys.txt')) expect(keyLayer(key)).toBe(Number(key[1]))
  const bytes = (text) => Buffer.from(text).toString('latin1')
  for (const { left, right, len } of fixtureJson('interop/mst/common_prefix.json')) {
    expect(sharedPrefixLength(bytes(left), bytes(right))).toBe(len)
  }
})

fixtureTest('the interop commit proofs undo with the listed blocks alone', () => {
  for (const vector of fixtureJson('interop/firehose/commit-proof-fixtures.json')) {
    const leaf = ours(vector.leafValue)
    const tree = new Mst()
    for (const key of vector.keys) tree.set(key, leaf)
    expect(formatCid(tree.cid)).toBe(vector.rootBeforeCommit)
    const ops = [
      ...vector.adds.map((path) => ({ action: 'create', path, cid: leaf, prev: null })),
      ...vector.dels.map((path) => ({ action: 'delete', path, cid: null, prev: leaf })),
    ]
    for (const { path, cid } of ops) tree.set(path, cid)
    expect(formatCid(tree.cid)).toBe(vector.rootAfterCommit)
    const proof = [...tree.nodes()].filter((node) =>
      vector.blocksInProof.includes(formatCid(subtreeCid(node))),
    )
    verifyOps(
      tree.cid,
      new Map(proof.map((node) => [subtreeCid(node), encodeNode(node)])),
      ops,
      ours(vector.rootBeforeCommit),
    )
  }
})
