import { writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { zstdCompressSync } from 'node:zlib'
import { Refusal, recordCid } from '@skyweir/protocol'
import { openReader } from '@skyweir/reader'
import { serve, Traffic } from '@skyweir/sandbox'
import { track } from '@skyweir/scope'
import { hasSource, SOURCE_KINDS } from '@skyweir/source'
import { readChanges } from '@skyweir/store'
import { expect, onTestFinished, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { LIKE, POST } from './support/community.ts'
import { temporaryFolder } from './support/folder.ts'
import { modelOf } from './support/model.ts'
import { runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { until } from './support/until.ts'

const V2 = '/xrpc/network.bsky.jetstream.subscribeEvents'
const DICTIONARY = Buffer.from(
  '{"did":"did:plc:","kind":"commit","collection":"app.bsky.feed.post","createdAt":"'.repeat(4),
)
const squeeze = (text) => zstdCompressSync(text, { dictionary: DICTIONARY })

/** A post, as a source of JSON describes it. */
function opOf(network, text) {
  const record = { $type: POST, text, createdAt: network.now() }
  return { rev: network.nextTid(), collection: POST, rkey: network.nextTid(), record, cid: recordCid(record) }
}

const texts = async (rig) => (await rig.query('select text from posts order by text')).map(({ text }) => text)
const source = async (rig) => (await rig.status()).sources[0]

test('Jetstream v1: compressed, resumed a little early, and asked only for what the filter wants', async () => {
  const upstream = await scriptedRelay()
  using folder = temporaryFolder()
  writeFileSync(`${folder.path}/dictionary`, DICTIONARY)
  const rig = await createRig({
    RELAY_URL: '',
    START_CURSOR: '',
    JETSTREAM_URL: upstream.url,
    JETSTREAM_ZSTD_DICTIONARY: `${folder.path}/dictionary`,
  })
  const { network } = rig
  const [a, b] = [network.createAccount(), network.createAccount()]
  const admin = adminOf((await rig.api()).serviceUrl)
  rig.reader()
  rig.worker()
  const start = Date.now() * 1000
  const event = (offset, kind, body) =>
    squeeze(JSON.stringify({ did: a.did, time_us: start + offset, kind, [kind]: body }))
  const create = (offset, text) => event(offset, 'commit', { operation: 'create', ...opOf(network, text) })

  const first = await upstream.connection(0)
  expect([first.path, String(first.params)]).toEqual(['/subscribe', 'compress=true'])
  const one = create(2, 'one')
  first.send(
    one,
    create(1, 'out of order'),
    '{',
    event(3, 'commit', { operation: 'create', ...opOf(network, 'x'), record: { n: 1.5 } }),
    event(4, 'unheard-of', {}),
  )
  await rig.committed(start + 4)
  first.socket.close()
  const second = await upstream.connection(1)
  expect(second.cursor).toBe(start + 4 - 5_000_000)
  second.send(one, create(5, 'two'))
  await rig.committed(start + 5)
  expect(await texts(rig)).toEqual(['one', 'out of order', 'two'])
  expect((await rig.deadLetters()).map(({ reason, format }) => `${format} ${reason}`).sort()).toEqual([
    'jetstream bad-record',
    'jetstream malformed',
  ])
  expect(await source(rig)).toMatchObject({
    url: `${upstream.url}/subscribe`,
    kind: 'jetstream',
    verified: false,
  })

  await track(rig.db, [b.did], 'request')
  await admin('PATCH', 'filter', { mode: 'filter', collections: [POST, 'com.example.*'] })
  const third = await upstream.connection(2)
  expect(third.cursor).toBeLessThanOrEqual(start + 5 - 5_000_000)
  expect([third.params.get('requireHello'), await until('it says hello', () => third.received[0])]).toEqual([
    'true',
    {
      type: 'options_update',
      payload: { wantedCollections: [POST, 'com.example.*'], wantedDids: [a.did, b.did].sort() },
    },
  ])
  third.send(event(6, 'account', { active: false, status: 'deactivated' }))
  await rig.committed(start + 6)
  expect(await texts(rig)).toEqual([])

  // A signal may come from anyone, and 101 collections are more than Jetstream takes.
  await admin('PATCH', 'filter', {
    signals: [LIKE],
    collections: Array.from({ length: 100 }, (_, n) => `com.example.n${n}`),
  })
  expect([...(await upstream.connection(3)).params.keys()].sort()).toEqual(['compress', 'cursor'])
})

test('Jetstream v2: its own dictionary, a sync, and a cursor that is too old', async () => {
  let floor = 0
  const upstream = await scriptedRelay(({ pathname, searchParams }, { headers }) => {
    if (pathname.endsWith('getZstdDictionary')) return [200, DICTIONARY, { 'x-zstd-dictionary-id': '7' }]
    if (headers['sec-websocket-protocol'] !== 'xrpc.v1.json') return [400, 'no subprotocol']
    if (Number(searchParams.get('cursor')) < floor) return [400, '{"error":"CursorTooOld"}']
  })
  const rig = await createRig({
    RELAY_URL: '',
    START_CURSOR: '5000',
    JETSTREAM_URL: `${upstream.url}${V2}?collections=${POST}`,
  })
  const { network } = rig
  const a = network.createAccount()
  rig.reader()
  rig.worker()
  const event = (seq, kind, fields) =>
    squeeze(
      JSON.stringify({
        $type: 'message',
        payload: { $type: `${V2.slice(6)}#${kind}`, seq, did: a.did, time: network.now(), ...fields },
      }),
    )

  const first = await upstream.connection(0)
  expect(Object.fromEntries(first.params)).toEqual({ collections: POST, cursor: '4000', zstdDictionary: '7' })
  first.send(event(5001, 'commit', { operation: 'create', ...opOf(network, 'replaced') }))
  await rig.committed(5001)
  expect(await texts(rig)).toEqual(['replaced'])
  network.create(a, POST, { text: 'in the repo' })
  rig.hydrator({ HYDRATE: 'off' })
  // This rev is a valid TID, but in the future, and too large for the column.
  first.send(event(5002, 'sync', { sync: { did: a.did, rev: 'jzzzzzzzzzzzz' } }))
  await until('the repo is fetched', async () => String(await texts(rig)) === 'in the repo')

  // The rewind alone reaching past the floor loses nothing.
  floor = 5003
  first.send('{"$type":"error","error":"ConsumerTooSlow"}')
  const second = await upstream.connection(1)
  expect([second.cursor, (await source(rig)).anomaly]).toEqual([5003, undefined])
  second.send(event(3, 'identity', { identity: { did: a.did } }))
  await until(
    'a seq that started again is reported',
    async () => (await source(rig)).anomaly.kind === 'restart',
  )
  floor = 9000
  second.socket.close()
  expect((await upstream.connection(2)).cursor).toBe(1e15)
  expect((await source(rig)).anomaly).toMatchObject({ kind: 'OutdatedCursor', cursor: 5002 })
  await rig.logged(/ConsumerTooSlow/)
})

test('Tap: an event is acknowledged only once it is in Postgres, so losing Redis loses nothing', async () => {
  const password = `Basic ${btoa('admin:a-password')}`
  const upstream = await scriptedRelay((_url, { headers }) =>
    headers.authorization === password ? undefined : [401],
  )
  const rig = await createRig({
    RELAY_URL: '',
    TAP_URL: upstream.url.replace('ws', 'http'),
    TAP_ADMIN_PASSWORD: 'a-password',
  })
  const { network, stream } = rig
  const a = network.createAccount()
  const record = (id, fields) =>
    JSON.stringify({ id, type: 'record', record: { live: true, did: a.did, action: 'create', ...fields } })
  const identity = (id, status) =>
    JSON.stringify({
      id,
      type: 'identity',
      identity: { did: a.did, handle: 'not.trusted', is_active: status === 'active', status },
    })
  const events = [
    record(1, opOf(network, 'one')),
    record(2, { ...opOf(network, 'undecodable'), record: undefined }),
    record(3, { ...opOf(network, 'two'), live: false }),
  ]
  const reader = rig.reader()
  const first = await upstream.connection(0)
  expect(first.path).toBe('/channel')
  first.send(...events)
  await until('they are in Redis', async () => (await rig.status()).stream.lag === 3)
  await stream.redis.del(stream.key, stream.ledger, stream.marks)
  const second = await upstream.connection(1)
  rig.worker()
  second.send(...events)
  await until('they are acknowledged', () => second.received.length === 3)
  expect([first.received, second.received]).toEqual([[], [1, 2, 3].map((id) => ({ type: 'ack', id }))])
  expect([await texts(rig), (await rig.deadLetters()).map(({ detail }) => detail)]).toEqual([
    ['one', 'two'],
    [expect.stringContaining('the create has no record')],
  ])

  const changes = (await readChanges(rig.db, 0, 100))
    .flatMap((row) => row.changes)
    .filter(({ record }) => record)
  expect(changes.map(({ depth }) => depth)).toEqual([undefined, 0])

  // Its ids may start again, and say nothing of order.
  for (const [id, status, expected] of [
    [9, 'takendown', []],
    [4, 'active', ['one', 'two']],
    [5, 'deleted', []],
  ]) {
    second.send(identity(id, status))
    await until(`${id} is acknowledged`, () => second.received.at(-1).id === id)
    expect(await texts(rig)).toEqual(expected)
  }
  expect(await source(rig)).toMatchObject({ kind: 'tap', verified: false })
  await reader.stop()
  rig.reader({ TAP_ADMIN_PASSWORD: 'a-wrong-one' })
  await rig.logged(/the upstream answered 401/)
  expect(JSON.stringify(rig.logs)).not.toMatch(/a-password|a-wrong-one/)
})

test('several relays run together, and one that is silent, behind or paused loses nothing and shows as such', async () => {
  const late = await scriptedRelay()
  const rig = await createRig()
  const { network } = rig
  await using twin = await serve(network)
  const urls = [rig.env.RELAY_URL, twin.settings.RELAY_URL, late.url]
  const admin = adminOf((await rig.api({ RELAY_URL: urls.join() })).serviceUrl)
  const row = async (url) => (await admin('GET', 'sources')).body.sources.find((source) => source.url === url)
  const reaches = (url, seq) => until(`${url} is at ${seq}`, async () => (await row(url)).committed === seq)
  const traffic = new Traffic(network, 5)
  const [account] = traffic.accounts
  for (let i = 0; i < 100; i++) traffic.step()
  network.setStatus(account, 'deactivated')
  rig.reader({ RELAY_URL: urls.join(', ') })
  rig.worker()
  for (const url of urls.slice(0, 2)) await reaches(url, 101)
  expect(await row(late.url)).toMatchObject({ connected: true, cursor: 0, silentSeconds: null })

  expect((await admin('POST', 'sources/pause')).body.message).toMatch(/Name one of the sources/)
  expect((await runSkyweir(['source', 'pause', urls[1].replace('ws', 'http')], rig.env)).stdout).toBe(
    `${urls[1]} is paused.\n`,
  )
  await until('it has left', async () => !(await row(urls[1])).connected)
  network.setStatus(account, null)
  for (let i = 0; i < 50; i++) traffic.step()
  await reaches(urls[0], 152)
  expect(await row(urls[1])).toMatchObject({ paused: true, committed: 101 })

  // The late one's old news changes nothing, and it alone has the last event.
  await admin('POST', 'sources/pause', { url: urls[0] })
  await until('it has left', async () => !(await row(urls[0])).connected)
  const logged = () => rig.query('select sum(count)::int from change_log')
  await rig.settled()
  const before = await logged()
  const connection = await late.connection(0)
  connection.send(...network.log.frames.slice(0, 101))
  await reaches(late.url, 101)
  expect([await logged(), await rig.snapshot()]).toEqual([before, await modelOf(network.log.frames)])
  expect((await row(late.url)).behindSeconds).toBeGreaterThan((await row(urls[0])).behindSeconds)
  traffic.step()
  connection.send(...network.log.frames.slice(101))
  await reaches(late.url, 153)
  expect(await rig.snapshot()).toEqual(await modelOf(network.log.frames))

  await admin('POST', 'sources/resume', { url: urls[1] })
  await reaches(urls[1], 153)
  await admin('POST', 'sources/reconnect', { url: late.url })
  expect((await late.connection(1)).cursor).toBe(153)
  await admin('POST', 'sources/cursor', { url: late.url, cursor: 7 })
  expect((await late.connection(2)).cursor).toBe(7)
  expect(await rig.status()).toMatchObject({ gaps: 0, deadLetters: 0 })
})

test('a kind of source that is added to the list is read, decoded, indexed and shown', async () => {
  const rig = await createRig({ RELAY_URL: '' })
  const { did } = rig.network.createAccount()
  const { rev, collection, rkey, cid, record } = opOf(rig.network, 'by pigeon')
  const messages = [rkey, 'smudged']
  SOURCE_KINDS.push({
    name: 'pigeon',
    title: 'a pigeon',
    bringsRepos: true,
    canResend: true,
    setting: 'PIGEON_URL',
    openUpstream: async ({ kind, url, start }) => ({
      ...{ kind, url, start },
      open: (_epoch, cursor) => ({
        connected: true,
        async take(waitMs) {
          const unread = messages.slice(cursor)
          cursor = messages.length
          if (unread.length === 0) await sleep(waitMs)
          return { frames: unread.map((text) => ({ frame: Buffer.from(text), inSequence: true })), cursor }
        },
        close() {},
      }),
    }),
    format: {
      name: 'slip',
      isSigned: false,
      decode(decoded) {
        const rkey = String(decoded.entry.payload)
        if (rkey === 'smudged') throw new Refusal('malformed', 'the slip is smudged')
        const position = { epoch: decoded.entry.epoch, seq: 1, time: Date.now() }
        const writes = [
          { action: 'create', collection, rkey, content: { cid, value: record, cidIsHash: true } },
        ]
        const readEvent = () => ({ kind: 'commit', did, position, rev, link: null, writes })
        Object.assign(decoded, { type: '#commit', did, readEvent })
      },
    },
  })
  onTestFinished(() => void SOURCE_KINDS.pop())
  // All that a kind needs outside its folder is a setting.
  const { context } = rig.ingest()
  const settings = { ...context.settings, PIGEON_URL: 'pigeon://loft' }
  expect([hasSource(context.settings), hasSource(settings)]).toEqual([false, true])

  const stopping = new AbortController()
  const reading = (await openReader({ ...context, settings }))(stopping.signal)
  onTestFinished(() => {
    stopping.abort()
    return reading
  })
  rig.worker()
  await rig.committed(2)
  expect(await texts(rig)).toEqual(['by pigeon'])
  expect(await rig.deadLetters()).toMatchObject([{ format: 'slip', detail: 'the slip is smudged' }])
  expect(await source(rig)).toMatchObject({
    url: 'pigeon://loft',
    kind: 'pigeon',
    connected: true,
    verified: false,
  })
})
