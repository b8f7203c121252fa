import { recordCid } from '@skyweir/protocol'
import { expect, test } from 'vitest'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

async function withOtherReader() {
  const rig = await createRig()
  const [alice, bob] = [rig.network.createAccount(), rig.network.createAccount()]
  let seq = 0
  const add = (type, data) => {
    const json = typeof data === 'string' || Buffer.isBuffer(data) ? data : JSON.stringify(data)
    return rig.stream.redis.xadd(rig.stream.key, '*', 'type', type, 'seq', ++seq, 'data', json)
  }
  const op = (action, path, fields?) => {
    const record = fields && { $type: path.split('/')[0], createdAt: '2026-01-01T00:00:00.000Z', ...fields }
    return { action, path, cid: record ? recordCid(record) : null, record }
  }
  return { rig, alice, bob, add, op, commit: ({ did }, ...ops) => add('commit', { repo: did, ops }) }
}

test("another reader's entries are indexed in the order of their ids, and counted as unverified", async () => {
  const { rig, alice, bob, add, op, commit } = await withOtherReader()
  const edited = op('update', 'app.bsky.feed.post/one', { text: 'edited' })
  const subject = { uri: `at://${alice.did}/app.bsky.feed.post/one`, cid: edited.cid }
  await commit(alice, op('create', 'app.bsky.feed.post/one', { text: 'first' }))
  await commit(bob, op('create', 'app.bsky.feed.like/a', { subject }))
  await commit(alice, edited)
  await commit(bob, op('delete', 'app.bsky.feed.like/a'), op('create', 'app.bsky.feed.like/b', { subject }))
  await add('identity', { did: alice.did, handle: 'unproven.sandbox.test' })
  await add('account', { did: bob.did, active: false })
  await add('account', { did: bob.did, active: true })
  await add('label', { anything: true })

  // A dead worker holds the first two, so they are applied last.
  await rig.stream.open()
  await rig.stream.redis.xreadgroup(
    'GROUP',
    rig.stream.group,
    'dead',
    'COUNT',
    2,
    'STREAMS',
    rig.stream.key,
    '>',
  )
  const worker = rig.worker({ CLAIM_IDLE_MS: '1500', BATCH_SIZE: '1' })
  await rig.drained()

  const agent = await rig.api()
  await until('the handle is checked', () => agent.resolveHandle({ handle: alice.handle }))
  const { posts } = (await agent.getPosts({ uris: [subject.uri] })).data
  expect(posts).toMatchObject([
    { cid: edited.cid, record: { text: 'edited' }, likeCount: 1, author: { handle: alice.handle } },
  ])
  expect(await rig.query('select rkey from likes')).toEqual([{ rkey: 'b' }])
  expect(await worker.metric('skyweir_unverified_events_total')).toBe(7)
  expect(await rig.status()).toMatchObject({
    deadLetters: 0,
    sources: [{ url: 'redis:entries', committed: 7, verified: false }],
  })
})

test('a CID that is not the hash of the JSON is kept as given, and a missing one is worked out', async () => {
  const { rig, alice, bob, op, commit } = await withOtherReader()
  const follow = op('create', 'app.bsky.graph.follow/given', { subject: bob.did })
  const given = recordCid({ other: 'bytes' })
  await commit(
    alice,
    { ...follow, cid: given },
    { ...follow, path: 'app.bsky.graph.follow/missing', cid: undefined },
  )
  rig.worker()
  await rig.drained()
  expect(await rig.query('select cid from records order by rkey')).toEqual([
    { cid: given },
    { cid: follow.cid },
  ])
  expect(await rig.query('select follows_count from actors')).toEqual([{ follows_count: 1 }])
})

test('bad entries are set aside with their reasons, and their neighbours are indexed', async () => {
  const { rig, alice, add, op, commit } = await withOtherReader()
  await add('commit', '{"repo": ')
  await add('commit', { repo: 'nobody', ops: [] })
  await add('account', { did: alice.did })
  await add('commit', Buffer.of(0x22, 0xff, 0x22))
  await rig.stream.redis.xadd(rig.stream.key, '*', 'something', 'else')
  await add(
    'commit',
    `{"repo":"${alice.did}","ops":[{"action":"create","path":"a.b.c/d","record":${'{"a":'.repeat(50_000)}1${'}'.repeat(50_000)}}]}`,
  )
  await commit(
    alice,
    { action: 'create', path: 'a.b.c/float', record: { n: 1.5 } },
    op('create', 'a.b.c/good', {}),
  )
  rig.worker()
  await rig.drained()
  const letters = await rig.query('select reason, detail from unapplied_event order by entry_id')
  expect(letters.map(({ reason, detail }) => `${reason}: ${detail}`)).toEqual([
    expect.stringMatching(/^malformed: "data": .*JSON/),
    'malformed: "data": repo: must be a DID',
    expect.stringMatching(/^malformed: "data": active: /),
    'malformed: "data" is missing, or is not UTF-8',
    'malformed: the entry has neither "frame" nor "type"',
    expect.stringMatching(/^too-deep: .*128 levels/),
    expect.stringMatching(/^bad-record: .*a.b.c\/float.*floats/),
  ])
  expect(await rig.query('select rkey from records')).toEqual([{ rkey: 'good' }])
})
