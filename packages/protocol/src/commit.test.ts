import { decode, encode } from '@atcute/cbor'
import { Network, Random } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { altered, withCar } from '../../../test/support/frames.ts'
import { cidOf, cidToLink } from './cid.ts'
import { readRecord, verifyCommit } from './commit.ts'
import { decodeFrame, readEnvelope } from './frame.ts'
import { createVerifier } from './keys.ts'
import { Refusal } from './refusal.ts'

const network = new Network({ seed: 'commit' })
const account = network.createAccount()
const note = (rkey, n) => ({ path: `com.example.note/${rkey}`, record: n === null ? null : { n } })
network.commit(account, ...Array.from({ length: 50 }, (_, n) => note(`k${n}`, n)))
const { frame } = network.commit(account, note('new', 100), note('k7', 101), note('k30', null))
const stranger = cidToLink(cidOf(Buffer.of(1)))

/** What a frame establishes, if it passes every check. */
function accept(bytes) {
  const message = decodeFrame(bytes)
  if (!message) throw new Refusal('malformed', 'skipped')
  const { blocks, signedBytes, data } = verifyCommit(message)
  if (!createVerifier(account.repo.key.multikey)(signedBytes.message, signedBytes.signature))
    throw new Refusal('bad-signature', 'no')
  return {
    did: message.did,
    rev: message.rev,
    data,
    ops: message.ops.map(({ path, cid }) => [path, cid && readRecord(blocks, cid)]),
  }
}

const resigned = (edit) =>
  withCar(frame, (car, body) => {
    const commit = decode(car.blocks.get(car.root))
    edit(commit, body)
    car.root = cidOf(encode(commit))
    car.blocks.set(car.root, encode(commit))
    body.commit = cidToLink(car.root)
  })
const edited = (edit) => altered(frame, edit)

test('a commit gives its records', () => {
  expect(accept(frame).ops.map(([, record]) => record)).toEqual([{ n: 100 }, { n: 101 }, null])
})

test.each([
  [
    'a later rev in the envelope',
    'bad-commit',
    edited((body) => Object.assign(body, { rev: network.nextTid() })),
  ],
  ['another commit CID', 'bad-commit', edited((body) => Object.assign(body, { commit: stranger }))],
  ['another prevData', 'bad-proof', edited((body) => Object.assign(body, { prevData: stranger }))],
  ['an op left out', 'bad-proof', edited((body) => body.ops.pop())],
  ['an op twice', 'bad-proof', edited((body) => body.ops.push(body.ops[0]))],
  [
    'another path',
    'bad-proof',
    edited((body) => Object.assign(body.ops[0], { path: 'com.example.note/other' })),
  ],
  ['another prev', 'bad-proof', edited((body) => Object.assign(body.ops[1], { prev: stranger }))],
  [
    'an update called a create',
    'bad-proof',
    edited((body) => Object.assign(body.ops[1], { action: 'create' })),
  ],
  [
    'a create called an update',
    'bad-proof',
    edited((body) => Object.assign(body.ops[0], { action: 'update' })),
  ],
  [
    'a false delete, and no prevData',
    'bad-proof',
    edited((body) =>
      Object.assign(body, { prevData: undefined, ops: [{ action: 'delete', path: 'com.example.note/k7' }] }),
    ),
  ],
  [
    'a later rev throughout',
    'bad-signature',
    resigned((commit, body) =>
      Object.assign(commit, { rev: Object.assign(body, { rev: network.nextTid() }).rev }),
    ),
  ],
  ['no signature', 'bad-commit', resigned((commit) => Object.assign(commit, { sig: undefined }))],
  ['version 2', 'bad-commit', resigned((commit) => Object.assign(commit, { version: 2 }))],
])('%s is refused as %s', (_name, reason, bytes) => {
  expect(() => accept(bytes)).toThrow(expect.objectContaining({ reason }))
})

test('a legacy commit, without prevData or prev, passes on what can be proved', () => {
  const legacy = edited((body) => {
    body.prevData = undefined
    for (const op of body.ops) op.prev = undefined
  })
  expect(accept(legacy)).toEqual(accept(frame))
})

test('a change to any one byte is refused, or leaves what the frame establishes as it was', () => {
  const random = new Random('bytes')
  const original = accept(frame)
  let refused = 0
  for (let at = 0; at < frame.length; at++) {
    const bytes = Buffer.from(frame)
    bytes[at] ^= 1 + random.below(255)
    readEnvelope(bytes)
    let accepted
    try {
      accepted = accept(bytes)
    } catch (error) {
      expect(error).toBeInstanceOf(Refusal)
      refused++
      continue
    }
    expect(accepted).toEqual(original)
  }
  expect(refused).toBeGreaterThan(frame.length * 0.9)
})
