import { encode, toBytes } from '@atcute/cbor'
import { cidOf, cidToLink, tidAt } from '@skyweir/protocol'
import { signingKey } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { altered, nestedArrays, rawRecord, withCar } from './support/frames.ts'
import { createRig, runningRig } from './support/rig.ts'

const POST = 'app.bsky.feed.post'

test('malformed, forged and oversize frames are set aside with their reasons, and their neighbours indexed', async () => {
  const rig = await runningRig()
  const { network } = rig
  const [honest, victim] = [network.createAccount(), network.createAccount()]
  const header = encode({ op: 1, t: '#commit' })
  const forged = () => {
    const { key } = victim.repo
    victim.repo.key = signingKey('k256', network.random.bytes())
    const { body } = victim.repo.commit([], network.nextTid())
    victim.repo.key = key
    return body
  }
  const cases = [
    ['malformed', () => Buffer.from('not CBOR at all')],
    ['malformed', (frame) => frame.subarray(0, 200)],
    ['malformed', (frame) => altered(frame, (body) => Object.assign(body, { repo: 'not-a-did' }))],
    [
      'malformed',
      (frame) => altered(frame, (body) => Object.assign(body, { blocks: toBytes(Buffer.from('no CAR')) })),
    ],
    ['too-deep', () => Buffer.concat([header, rawRecord('deep', nestedArrays(4_000_000))])],
    [
      'oversize',
      (frame) => altered(frame, (body) => Object.assign(body, { padding: 'x'.repeat(6_000_000) })),
    ],
    [
      'oversize',
      (frame) => altered(frame, (body) => Object.assign(body, { blocks: toBytes(Buffer.alloc(2_000_001)) })),
    ],
    [
      'oversize',
      (frame) => altered(frame, (body) => Object.assign(body, { ops: Array(201).fill(body.ops[0]) })),
    ],
    [
      'oversize',
      (frame) => altered(frame, (body) => Object.assign(body, { blobs: Array(1_000_000).fill({}) })),
    ],
    [
      'future-rev',
      (frame) =>
        altered(frame, (body) =>
          Object.assign(body, victim.repo.commit([], tidAt(Date.now() + 600_000)).body),
        ),
    ],
    ['bad-signature', (frame) => altered(frame, (body) => Object.assign(body, forged()))],
    ['bad-commit', (frame) => altered(frame, (body) => Object.assign(body, { repo: honest.did }))],
    [
      'bad-block',
      (frame) =>
        withCar(frame, (car) => car.blocks.set([...car.blocks.keys()][1], encode({ text: 'forged' }))),
    ],
    [
      'bad-proof',
      (frame) =>
        withCar(frame, (car, body) => {
          const block = encode({ $type: POST, text: 'forged', createdAt: network.now() })
          car.blocks.set(cidOf(block), block)
          body.ops[0].cid = cidToLink(cidOf(block))
        }),
    ],
  ]
  const sent = []
  for (const [, spoil] of cases) {
    network.create(victim, POST, { text: 'spoiled' })
    const logged = network.log.frames.at(-1)
    logged.frame = spoil(logged.frame)
    sent.push(logged.frame.subarray(0, 5_000_001))
    network.create(honest, POST, { text: 'good' })
  }
  await rig.committed()
  expect(await rig.parked()).toMatchObject([{ reason: 'bad-signature' }])
  await rig.ageParked()
  await rig.settled()

  expect(await rig.query('select text, count(*) from posts group by text')).toEqual([
    { text: 'good', count: cases.length },
  ])
  const letters = await rig.deadLetters()
  expect(sent.map((frame) => letters.find(({ payload }) => payload.equals(frame))?.reason)).toEqual(
    cases.map(([reason]) => reason),
  )
  expect(await rig.running.metric('skyweir_events_total', { outcome: 'dead_lettered' })).toBe(cases.length)
})

test.each([
  ['a float', 'bad-record', /floats/, rawRecord('a.b.c', [0xfb, 0x3f, 0xf0, 0, 0, 0, 0, 0, 0])],
  ['invalid UTF-8', 'bad-record', /UTF-8/, rawRecord('a.b.c', [0x62, 0xc3, 0x28])],
  ['nesting past 128', 'too-deep', /128/, rawRecord('a.b.c', nestedArrays(128))],
  ['over a megabyte', 'oversize', /1000000/, encode({ text: 'x'.repeat(1_000_000) })],
])('a record with %s is set aside alone, once', async (_name, reason, detail, block) => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const commit = rig.network.commit(
    account,
    { path: 'a.b.c/before', record: rawRecord('a.b.c', nestedArrays(127)) },
    { path: 'a.b.c/bad', record: block },
    { path: 'a.b.c/later', record: { $type: 'a.b.c' } },
  )
  await rig.indexer().index([commit, commit])
  expect(await rig.query('select rkey from records order by 1')).toEqual([
    { rkey: 'before' },
    { rkey: 'later' },
  ])
  const letters = await rig.deadLetters()
  expect(letters).toMatchObject([{ reason, did: account.did, detail: expect.stringMatching(detail) }])
  expect(letters[0].detail).toContain(`at://${account.did}/a.b.c/bad`)
})

test('invented collections cannot grow the metrics without bound', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const indexer = rig.indexer()
  await indexer.index(
    Array.from({ length: 250 }, (_, i) => rig.network.create(account, `com.example.n${i}`, {})),
  )
  expect(await indexer.metric('skyweir_events_total', { collection: 'other' })).toBe(70)
  expect(await rig.query('select count(*) from records')).toEqual([{ count: 250 }])
})
