// What a relay, a PDS or a labeler sends.
import assert from 'node:assert/strict'
import { decode, decodeFirst, encode, fromBytes, toBytes } from '@atcute/cbor'
import { bskyCollections } from '@skyweir/bsky'
import { Catalog } from '@skyweir/lexicons'
import {
  cidOf,
  cidToLink,
  createVerifier,
  decodeFrame,
  decodeLabelsFrame,
  decodeRecord,
  encodeRecord,
  Mst,
  Refusal,
  readCar,
  readEnvelope,
  readLabel,
  readRecord,
  salvageFrame,
  trustCommit,
  verifyCommit,
  verifyOps,
  walkMst,
} from '@skyweir/protocol'
import { Labeler } from '@skyweir/sandbox'
import { declareFromLexicon } from '../../packages/registry/src/projection.ts'
import { altered, withCar } from '../support/frames.ts'
import { History } from '../support/history.ts'
import { mutateBytes, mutateValue } from './mutate.ts'

const networkOf = (seed) => new History(`fuzz ${seed}`, 6).play(400).network
const commitsOf = ({ log }) =>
  log.frames.map(({ frame }) => frame).filter((frame) => decodeFrame(frame).ops?.length)

/** The value's CBOR, changed as bytes or as a value. */
function damaged(random, block) {
  if (random.chance(0.5)) return mutateBytes(random, block)
  try {
    return encode(mutateValue(random, decode(block)))
  } catch {
    return mutateBytes(random, block)
  }
}

function damagedFrame(random, frame) {
  const [header, body] = decodeFirst(frame)
  return random.chance(0.1)
    ? mutateBytes(random, frame)
    : Buffer.concat([encode(header), damaged(random, body)])
}

/** With the hashes put right, so that the damage is met by the parsers behind them. */
function withBlockDamaged(random, frame) {
  return withCar(frame, (car, body) => {
    const cid = random.pick([...car.blocks.keys()], 2)
    const block = damaged(random, car.blocks.get(cid))
    if (cid !== car.root) return void car.blocks.set(cid, block)
    car.root = cidOf(block)
    car.blocks.set(car.root, block)
    body.commit = cidToLink(car.root)
  })
}

export function frames(seed) {
  const samples = networkOf(seed).log.frames.map(({ frame }) => frame)
  return (random) => {
    const sample = random.pick(samples)
    const hasBlocks = decodeFrame(sample).blocks !== undefined
    const frame = (hasBlocks && random.chance(0.4) ? withBlockDamaged : damagedFrame)(random, sample)
    readEnvelope(frame)
    salvageFrame(frame)
    const message = decodeFrame(frame)
    if (!message?.blocks) return
    const { blocks } = (random.chance(0.5) ? verifyCommit : trustCommit)(message)
    for (const { cid } of message.ops ?? []) if (cid) readRecord(blocks, cid)
  }
}

const flipped = (random, bytes) => {
  const at = random.below(bytes.length)
  return Buffer.from(bytes).fill(bytes[at] ^ (1 << random.below(8)), at, at + 1)
}

/** A commit with one signed or proven part changed, and all that merely repeats that part changed to agree. */
export function forgeries(seed) {
  const network = networkOf(seed)
  const samples = commitsOf(network).filter((frame) => decodeFrame(frame).prevData)
  const verifiers = new Map(
    [...network.accounts].map(([did, { repo }]) => [did, createVerifier(repo.key.multikey)]),
  )
  function accept(frame) {
    const message = decodeFrame(frame)
    const { signedBytes, blocks } = verifyCommit(message)
    if (!verifiers.get(message.did)(signedBytes.message, signedBytes.signature))
      throw new Refusal('bad-signature', 'no match')
    for (const { cid } of message.ops) if (cid) readRecord(blocks, cid)
  }
  for (const frame of samples) accept(frame)

  return (random) => {
    const frame = random.pick(samples)
    const { did, ops } = decodeFrame(frame)
    const at = random.below(ops.length)
    const stranger = cidToLink(cidOf(random.bytes()))
    const other = random.pick([...verifiers.keys()].filter((other) => other !== did))
    const rev = network.nextTid()
    const envelope = (fields) => altered(frame, (body) => Object.assign(body, fields))
    const op = (fields) => altered(frame, (body) => Object.assign(body.ops[at], fields))
    const signed = (edit, fields = {}) =>
      withCar(frame, (car, body) => {
        const commit = decode(car.blocks.get(car.root))
        const block = encode({ ...commit, ...edit(commit) })
        car.blocks.delete(car.root)
        car.root = cidOf(block)
        car.blocks.set(car.root, block)
        Object.assign(body, { commit: cidToLink(car.root) }, fields)
      })
    const changes = {
      'the signed did': () => signed(() => ({ did: other }), { repo: other }),
      'the signed rev': () => signed(() => ({ rev }), { rev }),
      'the signed tree': () => signed(() => ({ data: stranger }), { ops: [], prevData: stranger }),
      'the signed prev': () => signed(() => ({ prev: stranger })),
      'the signed version': () => signed(() => ({ version: 2 })),
      'a signed field more': () => signed(() => ({ more: 1 })),
      'the signature': () => signed(({ sig }) => ({ sig: toBytes(flipped(random, fromBytes(sig))) })),
      repo: () => envelope({ repo: other }),
      rev: () => envelope({ rev }),
      commit: () => envelope({ commit: stranger }),
      prevData: () => envelope({ prevData: stranger }),
      'a block': () =>
        withCar(frame, ({ blocks }) => {
          const cid = random.pick([...blocks.keys()])
          blocks.set(cid, flipped(random, blocks.get(cid)))
        }),
      'a record, with its CID': () =>
        withCar(frame, ({ blocks }, body) => {
          const block = encode({ $type: 'app.bsky.feed.post', text: 'forged' })
          blocks.set(cidOf(block), block)
          Object.assign(body.ops[at], { cid: cidToLink(cidOf(block)) }, !ops[at].cid && { action: 'update' })
        }),
      "an op's path": () => op({ path: `${ops[at].path}x` }),
      "an op's action": () =>
        op({
          action: random.pick(['create', 'update', 'delete'].filter((action) => action !== ops[at].action)),
        }),
      "an op's prev": () => op({ prev: stranger, ...(ops[at].action === 'create' && { action: 'update' }) }),
      'an op fewer': () => altered(frame, (body) => body.ops.splice(at, 1)),
      'an op more': () =>
        altered(frame, (body) =>
          body.ops.push({ action: 'delete', path: 'app.bsky.feed.post/x', cid: null, prev: stranger }),
        ),
    }
    const part = random.pick(Object.keys(changes))
    accept(changes[part]())
    assert.fail(`a commit passed with this changed: ${part}`)
  }
}

/** No hash is checked here, so that a node can be anything at all, even its own ancestor. */
export function trees(seed) {
  const network = networkOf(seed)
  const repos = [...network.accounts.values()]
    .filter(({ repo }) => repo.records.size > 0)
    .map(({ repo }) => readCar(repo.export()))
  const proofs = commitsOf(network).map((frame) => ({
    ...decodeFrame(frame),
    car: readCar(decodeFrame(frame).blocks),
  }))
  const dataOf = ({ root, blocks }) => Buffer.from(decode(blocks.get(root)).data.bytes).toString('latin1')
  function spoilt(random, car) {
    const nodes = [...car.blocks.keys()].filter((cid) => car.blocks.get(cid)[2] === 'e'.charCodeAt(0))
    const cid = random.pick(nodes)
    const block = random.chance(0.3)
      ? car.blocks.get(random.pick(nodes))
      : damaged(random, car.blocks.get(cid))
    return { get: (wanted) => (wanted === cid ? block : car.blocks.get(wanted)) }
  }
  return (random) => {
    const { car, ops, prevData } = random.pick(proofs)
    if (random.chance(0.6)) return verifyOps(dataOf(car), spoilt(random, car), ops, prevData)
    const repo = random.pick(repos)
    const blocks = spoilt(random, repo)
    try {
      if (random.chance(0.5)) return new Mst(dataOf(repo), blocks).get(ops[0].path)
      const keys = [...walkMst(dataOf(repo), blocks)].map(({ key }) => key)
      assert.deepEqual(keys, [...new Set(keys)].sort())
    } catch (error) {
      throw error instanceof assert.AssertionError ? error : Refusal.from(error, 'bad-proof', 'MST')
    }
  }
}

/** What is accepted must encode to the same bytes, and be indexed or called invalid without an error. */
export function records(seed) {
  const catalog = new Catalog()
  const collections = new Map(
    bskyCollections(catalog).map((own) => [own.nsid, declareFromLexicon(catalog, own.nsid, own)]),
  )
  const network = networkOf(seed)
  const [{ did }] = network.accounts.values()
  const createdAt = network.now()
  const ref = {
    uri: `at://${did}/app.bsky.feed.post/a`,
    cid: network.create(network.accounts.get(did), 'a.b.c', {}).cid,
  }
  const list = `at://${did}/app.bsky.graph.list/a`
  const image = network.upload(Buffer.of(1), 'image/png')
  const features = [
    { $type: 'app.bsky.richtext.facet#mention', did },
    { $type: 'app.bsky.richtext.facet#link', uri: 'https://a.example.com/b' },
    { $type: 'app.bsky.richtext.facet#tag', tag: 'a' },
  ]
  const samples = Object.entries({
    'feed.post': {
      text: 'a 堰 é',
      langs: ['en'],
      tags: ['b'],
      facets: [{ index: { byteStart: 0, byteEnd: 1 }, features }],
      reply: { root: ref, parent: ref },
      embed: {
        $type: 'app.bsky.embed.recordWithMedia',
        record: { record: ref },
        media: { $type: 'app.bsky.embed.images', images: [{ image, alt: '' }] },
      },
    },
    'feed.like': { subject: ref, via: ref },
    'graph.follow': { subject: did },
    'graph.listitem': { subject: did, list },
    'graph.list': { name: 'a', purpose: 'app.bsky.graph.defs#modlist', avatar: image },
    'actor.profile': { displayName: 'a', avatar: image, joinedViaStarterPack: ref },
    'feed.threadgate': {
      post: ref.uri,
      allow: [{ $type: 'app.bsky.feed.threadgate#listRule', list }],
      hiddenReplies: [ref.uri],
    },
    'feed.postgate': { post: ref.uri, embeddingRules: [{ $type: 'app.bsky.feed.postgate#disableRule' }] },
  }).map(([name, fields]) => ({ $type: `app.bsky.${name}`, createdAt, ...fields }))
  return (random) => {
    const sample = random.pick(samples, 2)
    const block = random.chance(0.3)
      ? mutateBytes(random, encode(sample))
      : encodeRecord(mutateValue(random, sample))
    const value = decodeRecord(block)
    assert.equal(cidOf(encodeRecord(value)), cidOf(block))
    collections
      .get(sample.$type)
      .project(value, { did, rkey: sample.$type.endsWith('profile') ? 'self' : 'a' })
  }
}

export function labels(seed) {
  const network = networkOf(seed)
  const labeler = new Labeler(network, network.createAccount())
  const post = network.create(network.createAccount(), 'app.bsky.feed.post', { text: '' })
  const { frame } = labeler.emit(
    labeler.sign(post, 'spam', { exp: network.now() }),
    labeler.sign(labeler.did, '!takedown', { neg: true }),
  )
  return (random) => decodeLabelsFrame(damagedFrame(random, frame))?.labels.map(readLabel)
}
