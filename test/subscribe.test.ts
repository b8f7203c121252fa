import { JetstreamSubscription } from '@atcute/jetstream'
import { Traffic } from '@skyweir/sandbox'
import { pruneChanges } from '@skyweir/store'
import { expect, onTestFinished, test } from 'vitest'
import { community, FOLLOW, POST } from './support/community.ts'
import { fixtureJson, fixtureLines, fixturePath, fixtureTest } from './support/fixtures.ts'
import { runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { addressOf, connect } from './support/subscriber.ts'
import { until } from './support/until.ts'

/** A published client, which checks each event against Jetstream's schema. */
function subscribe(agent, options) {
  const events = []
  const iterator = new JetstreamSubscription({
    url: addressOf(agent),
    onError: (error) => events.push({ kind: 'invalid', error }),
    ...options,
  })[Symbol.asyncIterator]()
  onTestFinished(() => void iterator.return())
  void (async () => {
    for await (const event of iterator) events.push(event)
  })()
  return events
}

fixtureTest(
  "a relay's frames come out as Jetstream gave them, and Jetstream's events in give the same records",
  async () => {
    const lines = fixtureLines('network/jetstream-v1.jsonl')
    const expected = lines.map((line) => JSON.parse(line))
    const documents = fixtureJson('network/did-docs.json')
    const rig = await createRig()
    rig.sandbox.intercept = ({ pathname }) =>
      documents[pathname.slice(1)] && { status: 200, body: documents[pathname.slice(1)] }
    const events = subscribe(await rig.api(), { cursor: 0 })
    expect((await runSkyweir(['replay', fixturePath('network/frames.bin')], rig.env)).code).toBe(0)
    const commits = () => events.filter(({ kind }) => kind !== 'identity')
    await until('all have come', () => commits().length >= expected.length)
    const byRepo = (list) =>
      Object.groupBy(
        list.map(({ time_us, ...event }) => event),
        ({ did }) => did,
      )
    expect(byRepo(commits())).toEqual(byRepo(expected))

    const upstream = await scriptedRelay()
    const other = await createRig({ RELAY_URL: '', JETSTREAM_URL: upstream.url })
    other.reader()
    other.worker()
    ;(await upstream.connection(0)).send(...lines)
    await other.committed(Math.max(...expected.map(({ time_us }) => time_us)))
    const records = ({ query }) => query('select uri, cid, value, invalid from records order by uri')
    expect(await records(other)).toEqual(await records(rig))
    expect([await other.snapshot(), await other.deadLetters()]).toEqual([await rig.snapshot(), []])
  },
)

test('replay runs into live with no gap and no repeat, from any event, and rebuilds the index', async () => {
  const { rig, network, agent, post } = await community()
  rig.worker({ CONSUMER_ID: 'second', BATCH_SIZE: '7' })
  const traffic = new Traffic(network, 6)
  const whole = subscribe(agent, { cursor: 0 })
  const flowing = setInterval(() => traffic.step(), 1)
  onTestFinished(() => clearInterval(flowing))
  await until('there is something to replay', () => whole.length > 150)
  const late = await connect(agent, `cursor=${whole[77].time_us}&compress=true`)
  await until('there is more', () => whole.length > 300)
  clearInterval(flowing)
  network.setStatus(traffic.accounts[1], 'deleted')
  await rig.settled()
  post(traffic.accounts[0], 'the end')
  await late.has('the end')
  await until('both have ended', () => whole.at(-1).commit?.record?.text === 'the end')

  expect(late.events).toEqual(whole.slice(77))
  expect(whole.filter((event, n) => n > 0 && event.time_us <= whole[n - 1].time_us)).toEqual([])
  expect(new Set(whole.map(({ kind }) => kind))).toEqual(new Set(['commit', 'identity', 'account']))
  const rebuilt = {}
  for (const { did, commit } of whole)
    if (commit) rebuilt[`at://${did}/${commit.collection}/${commit.rkey}`] = commit.cid
  expect(rebuilt).toEqual(
    Object.fromEntries((await rig.query('select uri, cid from records')).map(({ uri, cid }) => [uri, cid])),
  )
})

test('every version of a record in one batch comes out, once and in order', async () => {
  const rig = await createRig()
  const { network } = rig
  const account = network.createAccount()
  const write = (text) =>
    network.commit(account, {
      path: `${POST}/one`,
      record: text && { $type: POST, text, createdAt: network.now() },
    })
  const frames = ['first', 'second', 'third', null].map(write)
  const indexer = rig.indexer()
  await indexer.index([frames[0]])
  await indexer.index([frames[3], frames[1], frames[0], frames[2], frames[1]])
  const { events } = await connect(await rig.api(), 'cursor=0')
  await until('the delete has come', () => events.at(-1)?.commit.operation === 'delete')
  expect(events.map(({ commit }) => commit.record?.text)).toEqual(['first', 'second', 'third', undefined])
})

test('filters apply from the URL, from the hello, and as they are updated', async () => {
  const { rig, network, agent, post, follow, a, b } = await community()
  const byUrl = await connect(
    agent,
    `wantedCollections=app.bsky.feed.*&wantedDids=${a.did}&maxMessageSizeBytes=500`,
  )
  const byHello = await connect(agent, 'requireHello=true')
  post(a, 'from a')
  post(b, 'from b')
  follow(a, b)
  post(a, 'long'.repeat(70))
  network.setStatus(a, null)
  post(a, 'last')
  await byUrl.has('last')
  await rig.settled()
  expect([
    byUrl.texts(),
    byUrl.events.filter(({ did, commit }) => did !== a.did || commit?.collection === FOLLOW),
    byHello.events,
  ]).toEqual([['from a', 'last'], [], []])

  const crowd = Array.from({ length: 9999 }, (_, n) => `did:plc:${String(n).padStart(24, 'a')}`)
  byHello.update({ wantedDids: [...crowd, b.did] })
  await byHello.has('from b')
  byHello.update({ wantedCollections: [POST], wantedDids: [a.did] })
  await byHello.heard()
  post(b, 'unwanted')
  await rig.settled()
  post(a, 'wanted')
  await byHello.has('wanted')
  expect(byHello.texts().filter((text) => text !== 'last' && !text.startsWith('long'))).toEqual([
    'from b',
    'wanted',
  ])
  byHello.update({ wantedDids: [...crowd, a.did, b.did] })
  expect(await byHello.closed).toMatch(/^1008 InvalidRequest: the options, at wantedDids: .*10000/)
  for (const [query, message] of [
    ['wantedDids=weir', /at wantedDids/],
    ['wantedCollections=app.bsky.fe*', /at wantedCollections/],
    ['cursor=soon', /at cursor/],
    ['strictCursor=1', /at strictCursor/],
  ]) {
    expect(await connect(agent, query)).toMatchObject({
      status: 400,
      body: { message: expect.stringMatching(message) },
    })
  }
})

test('a cursor past retention is refused on request, and a slow client is disconnected with the reason while others go on', async () => {
  const { rig, network, agent, post, a } = await community({
    SUBSCRIBER_TIMEOUT_MS: '1000',
    MAX_SUBSCRIBERS: '3',
  })
  const [quick, slow] = [await connect(agent), await connect(agent)]
  for (const text of ['one', 'two']) post(a, text)
  await quick.has('two')
  await rig.settled()
  await until('the handle has come', () => quick.events.some(({ kind }) => kind === 'identity'))
  const [first, last] = [quick.events[0].time_us, quick.events.at(-1).time_us]
  await pruneChanges(rig.db, 0)
  expect(await connect(agent, `cursor=${first}&strictCursor=true`)).toMatchObject({
    status: 400,
    body: { error: 'CursorTooOld', message: expect.stringContaining(`up to ${last}`) },
  })
  const resumed = await connect(agent, `cursor=${last}&wantedCollections=${POST}`)
  expect(await connect(agent)).toMatchObject({ status: 503 })

  slow.socket.pause()
  const isDropped = async () =>
    /disconnects_total{reason="ConsumerTooSlow"} 1/.test(
      await (await fetch(new URL('/metrics', agent.serviceUrl))).text(),
    )
  await until('the slow one is dropped', async () => {
    if (network.log.lastSeq < 40) network.create(a, 'com.example.large', { text: 'x'.repeat(900_000) })
    await rig.committed()
    return isDropped()
  })
  slow.socket.resume()
  expect(await slow.closed).toBe('1008 ConsumerTooSlow: it took nothing for 1000 ms')
  post(a, 'three')
  await Promise.all([quick.has('three'), resumed.has('three')])
  expect(slow.events.length).toBeLessThan(quick.events.length)
})

test('a client that was away for too long starts at the oldest event, and is told so', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const { index } = rig.indexer()
  const post = (text) => index([rig.network.create(account, POST, { text })])
  const agent = await rig.api()
  for (const text of ['seen', 'lost']) await post(text)
  const before = await connect(agent, 'cursor=0')
  await before.has('lost')
  const [seen, lost] = before.events.map(({ time_us }) => time_us)
  await pruneChanges(rig.db, 0)
  await post('kept')

  for (const [cursor, header] of [
    [seen, String(lost)],
    [1, String(lost)],
    [lost, undefined],
    [0, undefined],
  ]) {
    const client = await connect(agent, `cursor=${cursor}`)
    await client.has('kept')
    expect([client.texts(), client.headers['skyweir-outdated-cursor']]).toEqual([['kept'], header])
  }
  const metrics = await (await fetch(new URL('/metrics', agent.serviceUrl))).text()
  expect(metrics).toContain('skyweir_subscriber_outdated_cursors_total 2')
  const published = subscribe(agent, { cursor: seen })
  await until("Jetstream's client has it", () => published[0]?.commit.record.text === 'kept')
})
