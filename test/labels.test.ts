import { decodeFirst, encode, fromBytes } from '@atcute/cbor'
import { seedLabelers } from '@skyweir/labels'
import { createVerifier } from '@skyweir/protocol'
import { Labeler, Random } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { labelled, labelsAlone, moderated, startLabeler } from './support/labels.ts'
import { createRig } from './support/rig.ts'
import { connect } from './support/subscriber.ts'
import { until } from './support/until.ts'
import { callXrpc } from './support/xrpc.ts'

const CID = 'bafyreie5737gdxlw5i64vzichcalba3z2v5n6icifvx5xytvske7mr3hpm'
const at = (second) => new Date(Date.UTC(2025, 0, 1, 0, 0, second)).toISOString()
const inForce = async (rig) =>
  (await rig.query('select uri, val from labels order by 1, 2')).map(({ uri, val }) => `${uri} ${val}`)

/** A worker that is handed its frames. */
async function handed(settings = {}) {
  const rig = await createRig()
  const labeler = new Labeler(rig.network, rig.network.createAccount())
  await seedLabelers(rig.db, [labeler.did])
  const indexer = rig.indexer({ HYDRATE_LABELS: 'off', ...settings })
  const index = (...frames) => indexer.index(frames.map(({ frame }) => ({ frame, format: 'labels' })))
  return { rig, labeler, indexer, index }
}

test('a label is gone once negated with a CID that it lacked, even by a negation that came first', async () => {
  const { rig, labeler, index } = await handed()
  const uri = (name) => `at://${labeler.did}/app.bsky.feed.post/${name}`
  const pair = (name) => [
    labeler.label(uri(name), 'spam', { cts: at(1) }),
    labeler.label({ uri: uri(name), cid: CID }, 'spam', { cts: at(2), neg: true }),
  ]
  for (const frame of [...pair('usual'), ...pair('reversed').reverse()]) await index(frame)
  await index(...pair('together').reverse())
  await index(
    labeler.label(uri('again'), 'spam', { cts: '2025-01-01T00:00:00.000002Z' }),
    labeler.label(uri('again'), 'spam', { cts: '2025-01-01T01:00:00.000001+01:00', neg: true }),
    labeler.label(uri('expired'), 'spam', { exp: at(0) }),
    labeler.label(uri('expiring'), 'spam', { exp: '2999-01-01T00:00:00Z' }),
  )
  expect(await inForce(rig)).toEqual([`${uri('again')} spam`, `${uri('expiring')} spam`])
  expect(await rig.query('select from label_history')).toHaveLength(10)
})

test('any order, batching and repetition over two workers leaves the latest of each in force', async () => {
  const { rig, labeler, index } = await handed()
  const random = new Random('labels')
  const said = Array.from({ length: 300 }, () => ({
    uri: `https://example.com/${random.below(20)}`,
    val: random.pick(['spam', 'rude']),
    cts: at(random.below(10)),
    neg: random.chance(0.4),
  }))
  const frames = random.shuffle(
    said.flatMap(({ uri, val, ...more }) => Array(2).fill(labeler.label(uri, val, more))),
  )
  const other = rig.indexer()
  while (frames.length > 0) {
    const theirs = frames.splice(0, 25).map(({ frame }) => ({ frame, format: 'labels' }))
    await Promise.all([index(...frames.splice(0, 1 + random.below(40))), other.index(theirs)])
  }
  const latest = new Map(
    said
      .toSorted((a, b) => a.cts.localeCompare(b.cts) || a.neg - b.neg)
      .map((label) => [`${label.uri} ${label.val}`, label]),
  )
  expect((await inForce(rig)).sort()).toEqual(
    [...latest].flatMap(([key, { neg }]) => (neg ? [] : key)).sort(),
  )
  const distinct = new Set(said.map((label) => JSON.stringify(label))).size
  expect(await rig.query('select count(*), max(seq) from label_history')).toEqual([
    { count: distinct, max: distinct },
  ])
})

test('a forged or unreadable label is refused alone, and a rotated key is found', async () => {
  const { rig, labeler, indexer, index } = await handed()
  const { network } = rig
  const account = network.accounts.get(labeler.did)
  const forger = new Labeler(network, network.createAccount())
  const byRepoKey = Object.assign(new Labeler(network, { ...account }), { key: account.repo.key })
  const subject = 'did:example:subject'
  const { sig: _, ...unsigned } = labeler.sign(subject, 'unsigned')
  await index(
    labeler.emit(
      { ...labeler.sign(subject, 'mild'), val: '!takedown' },
      forger.sign(subject, 'forged', { src: labeler.did }),
      byRepoKey.sign(subject, 'wrong-key'),
      unsigned,
      { ...labeler.sign(subject, 'good', { ver: undefined, neg: false }), unsignedExtra: true },
      labeler.sign(subject, 'x'.repeat(129)),
      labeler.sign(subject, 'undated', { cts: 'yesterday' }),
      labeler.sign(subject, 'a\0b'),
      'not a label',
    ),
  )
  expect(await inForce(rig)).toEqual([`${subject} good`])
  expect(await rig.parked()).toHaveLength(1)
  await indexer.lastTry()
  const [letter, ...others] = await rig.deadLetters()
  expect(others).toEqual([])
  expect(letter.detail.match(/the signature does not match/g)).toHaveLength(4)
  expect(letter.detail).toMatch(
    /label 6: "val" is over.*label 7.*"cts" must be a datetime.*U\+0000.*must be a map/s,
  )
  expect(
    await indexer.metric('skyweir_events_total', { collection: '#labels', outcome: 'dead_lettered' }),
  ).toBe(8)

  const old = labeler.key
  labeler.key = forger.key
  await index(labeler.label(subject, 'rotated'))
  labeler.key = old
  const stolen = labeler.label(subject, 'stolen')
  labeler.key = forger.key
  await index(stolen)
  expect(await inForce(rig)).toEqual([`${subject} good`, `${subject} rotated`])
})

test('CAPTURE_LABELS leaves out other values, but never a takedown', async () => {
  const { rig, labeler, indexer, index } = await handed({ CAPTURE_LABELS: 'spam', HYDRATE_LABELS: 'on' })
  await index(
    ...['spam', 'rude', '!takedown'].map((val) => labeler.label(`did:example:${val.slice(1)}`, val)),
  )
  expect(await inForce(rig)).toEqual(['did:example:pam spam', 'did:example:takedown !takedown'])
  expect(await indexer.metric('skyweir_events_total', { outcome: 'filtered' })).toBe(1)
  expect(await rig.query('select did, kind from fetch_request join actor a on a.id = actor')).toEqual([
    { did: 'did:example:pam', kind: 'capture' },
  ])
})

test('labelers come and go through the API and the setting, each with a cursor that outlasts Redis', async () => {
  const { rig, network, labeler, admin } = await labelsAlone()
  const second = await startLabeler(network)
  const url = second.origin.replace('http', 'ws')
  labeler.label('https://example.com/a', 'one')
  for (const val of ['two', 'three']) second.label('https://example.com/b', val)
  expect((await admin('PUT', 'labelers', { labeler: 'example.com' })).body.message).toContain(
    'expected a DID or a WebSocket URL',
  )
  await admin('PUT', 'labelers', { labeler: second.origin.replace('//', '//user:secret@'), isDefault: false })
  await Promise.all([labelled(rig, labeler), labelled(rig, second, url)])
  const name = `${url}/xrpc/com.atproto.label.subscribeLabels`
  expect((await admin('GET', 'labelers')).body.labelers).toEqual([
    { labeler: labeler.did, isDefault: true, dids: [labeler.did] },
    { labeler: name, isDefault: false, dids: [second.did] },
  ])
  expect((await rig.status()).sources).toMatchObject([
    { url: labeler.did, kind: 'labeler', connected: true, committed: 1, verified: true },
    { url: name, committed: 2 },
  ])

  await rig.stream.redis.del(await rig.stream.redis.keys(`${rig.stream.key}*`))
  second.label('https://example.com/b', 'four')
  await labelled(rig, second, url)
  expect(await inForce(rig)).toHaveLength(4)

  await admin('DELETE', 'labelers', { labeler: url })
  await until(
    'its reader has left',
    async () => !(await rig.stream.isConnected(name)) && (await rig.status()).sources.length === 1,
  )
  expect(await inForce(rig)).toEqual(['https://example.com/a one'])
  expect((await admin('DELETE', 'labelers', { labeler: url })).status).toBe(404)

  const names = async () =>
    (await admin('GET', 'labelers')).body.labelers.map(({ labeler }) => labeler).sort()
  await seedLabelers(rig.db, [url, second.did])
  await admin('DELETE', 'labelers', { labeler: url })
  await seedLabelers(rig.db, [url, second.did])
  expect(await names()).toEqual([labeler.did, second.did].sort())
  await seedLabelers(rig.db, [url])
  expect(await names()).toEqual([labeler.did])
})

test("a labeler's service at a private address is not connected to unless that is allowed", async () => {
  const rig = await createRig({ RELAY_URL: '', ALLOW_PRIVATE_HOSTS: 'false' })
  await seedLabelers(rig.db, [(await startLabeler(rig.network)).did])
  rig.reader()
  expect(await rig.logged(/is a private address/)).toMatchObject({ msg: 'disconnected' })
})

test('views carry the labels of the labelers that a request accepts, and say which those were', async () => {
  const { rig, network, admin, call, labeler, settled, post, reply, follow, a, b, c } = await moderated()
  const optional = await startLabeler(network)
  await admin('PUT', 'labelers', { labeler: optional.did, isDefault: false })
  const root = post(a, 'root')
  const held = reply(b, 'held for review', root)
  follow(c, b)
  labeler.label(root, 'spam', { cts: at(1), exp: '2999-01-01T00:00:00Z' })
  labeler.label(a.did, 'rude')
  labeler.label(held, 'needs-review')
  optional.label(root, '!takedown')
  await Promise.all([settled(), labelled(rig, optional)])
  const look = async (accept) => {
    const headers = accept === undefined ? {} : { 'atproto-accept-labelers': accept }
    const answer = await call(undefined, 'feed.getPosts', { uris: [root.uri] }, { headers })
    const [view] = answer.body.posts ?? []
    const values = view && [...view.labels, ...view.author.labels].map(({ val }) => val)
    return [answer.headers.get('atproto-content-labelers') ?? answer.status, values]
  }
  expect(await look(undefined)).toEqual([`${labeler.did};redact`, ['spam', 'rude']])
  expect(await look('')).toEqual(['', []])
  expect(await look(`${optional.did}, did:example:unknown`)).toEqual([optional.did, ['!takedown']])
  expect(await look(`${optional.did};redact, ${optional.did}`)).toEqual([`${optional.did};redact`, undefined])
  for (const malformed of ['example.com', `${labeler.did};;`])
    expect(await look(malformed)).toEqual([400, undefined])
  expect((await call(undefined, 'feed.getPosts', { uris: [root.uri] })).body.posts[0].labels).toEqual([
    { src: labeler.did, uri: root.uri, cid: root.cid, val: 'spam', cts: at(1), exp: '2999-01-01T00:00:00Z' },
  ])
  const replies = async (viewer) =>
    (await call(viewer, 'feed.getPostThread', { uri: root.uri })).body.thread.replies.length
  expect(await Promise.all([undefined, a, b, c].map(replies))).toEqual([0, 0, 1, 1])
})

test('queryLabels and the merged stream give labels whose signatures still verify', async () => {
  const { rig, network, labeler, admin, agent } = await labelsAlone({ HYDRATE_LABELS: 'off' })
  const second = await startLabeler(network)
  await admin('PUT', 'labelers', { labeler: second.did })
  const posts = 'at://did:example:a/app.bsky.feed.post/'
  for (const key of ['1', '2', '3', 'gone']) labeler.label(posts + key, 'spam', { cts: at(1), neg: false })
  labeler.label(`${posts}gone`, 'spam', { neg: true })
  second.emit(second.sign(`${posts}1`, 'rude', { ver: undefined }), second.sign('did:example:a_b', 'rude'))
  await Promise.all([labelled(rig, labeler), labelled(rig, second)])
  const keys = new Map([labeler, second].map(({ did, key }) => [did, createVerifier(key.multikey)]))
  const verifies = ({ sig, ...label }) => keys.get(label.src)(encode(label), fromBytes(sig))

  const query = async (params) =>
    (await callXrpc(agent.serviceUrl, 'com.atproto.label.queryLabels', params)).body
  const found = []
  for (let cursor, pages = 0; pages === 0 || cursor; pages++) {
    const page = await query({ uriPatterns: ['at://did:example:a/*', `${posts}1`], limit: 1, cursor })
    found.push(...page.labels)
    cursor = page.cursor
  }
  expect(found.map(({ uri }) => uri.slice(posts.length))).toEqual(['1', '1', '2', '3'])
  expect(found.map(verifies)).toEqual([true, true, true, true])
  expect(
    (await agent.com.atproto.label.queryLabels({ uriPatterns: ['*'], sources: [second.did] })).data.labels,
  ).toHaveLength(2)
  for (const pattern of ['did:example:a', 'did:example:%*', 'did:example:__*'])
    expect((await query({ uriPatterns: [pattern] })).labels).toEqual([])
  expect((await query({ uriPatterns: ['at://*/x'] })).message).toContain('only at the end')
  expect((await query({ uriPatterns: ['*'], cursor: 'x' })).message).toContain('cursor')

  const read = (frame) => decodeFirst(decodeFirst(frame)[1])[0]
  const subscribe = (query) =>
    connect(agent, query, { path: '/xrpc/com.atproto.label.subscribeLabels', read })
  const [all, resumed, live, future] = await Promise.all(
    ['cursor=0', 'cursor=6', '', 'cursor=99'].map(subscribe),
  )
  second.label('did:example:c', 'live')
  await until('all have the last', () => [all, resumed, live].every(({ events }) => events.at(-1)?.seq === 8))
  expect([all, resumed, live].map(({ events }) => events.length)).toEqual([8, 2, 1])
  expect(all.events.flatMap(({ labels }) => labels.map(verifies))).toEqual(Array(8).fill(true))
  await future.closed
  expect(future.events).toMatchObject([{ error: 'FutureCursor' }])
  expect(await subscribe('cursor=soon')).toMatchObject({ status: 400 })
})
