import { encodeFrame } from '@skyweir/protocol'
import { replaceAnomaly } from '@skyweir/source'
import { expect, test } from 'vitest'
import { altered } from './support/frames.ts'
import { runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { until } from './support/until.ts'

async function scripted(settings = {}) {
  const relay = await scriptedRelay()
  const rig = await createRig({ RELAY_URL: relay.url, START_CURSOR: '', ...settings })
  const account = rig.network.createAccount()
  const post = (seq) => {
    const { frame } = rig.network.create(account, 'app.bsky.feed.post', { text: `seq ${seq}` })
    return altered(frame, (body) => Object.assign(body, { seq }))
  }
  const source = async (url = relay.url) => (await rig.status()).sources.find((source) => source.url === url)
  const texts = async () => (await rig.query('select text from posts order by rkey')).map((row) => row.text)
  return { relay, rig, post, source, texts }
}

test('an upstream that answers pings and sends nothing is left, after a quiet time that backs off', async () => {
  const { relay, rig, post, source } = await scripted({ STALL_TIMEOUT_MS: '100' })
  rig.reader()
  await rig.logged(/no frame for 400 ms/)
  const stalls = () => rig.logs.flatMap((line) => /no frame for (\d+)/.exec(line.error)?.[1] ?? [])
  expect(stalls().slice(0, 3)).toEqual(['100', '200', '400'])
  const frame = post(1)
  await until('a frame gets through', async () => {
    relay.connections.at(-1).send(frame)
    return (await source()).cursor === 1
  })
  await until('the quiet time starts short again', () => stalls().slice(3).join().includes('100,200'))
})

test('a new source starts live, and resumes from a 53-bit cursor whether or not the upstream repeats it', async () => {
  const { relay, rig, post, source, texts } = await scripted()
  const base = 2 ** 52
  const reader = rig.reader({
    RELAY_URL: `${relay.url.replace('ws', 'http')}/xrpc/com.atproto.sync.subscribeRepos/`,
  })
  rig.worker()
  const first = await relay.connection(0)
  expect(first).toMatchObject({ cursor: null, path: '/xrpc/com.atproto.sync.subscribeRepos' })
  const last = post(base + 2)
  first.send(post(base + 1), last)
  await rig.committed(base + 2)
  first.socket.terminate()

  const second = await relay.connection(1)
  expect(second.cursor).toBe(base + 2)
  second.send(last, post(base + 3))
  await rig.committed(base + 3)
  expect(await texts()).toHaveLength(3)
  expect(await reader.metric('skyweir_reader_frames_total')).toBe(3)
  expect(await source()).toMatchObject({
    anomaly: undefined,
    url: relay.url,
    connected: true,
    cursor: base + 3,
    committed: base + 3,
    verified: true,
  })
})

test('losing Redis before the first checkpoint does not mean starting live again', async () => {
  const { relay, rig, post, source } = await scripted()
  rig.reader()
  ;(await relay.connection(0)).send(post(500), post(501))
  await until('they are appended', async () => (await source()).cursor === 501)
  await rig.stream.redis.del(rig.stream.key)
  expect((await relay.connection(1)).cursor).toBe(499)
})

test('each relay URL has a cursor of its own', async () => {
  const { relay, rig, post, source } = await scripted()
  const other = await scriptedRelay()
  rig.worker()
  const reader = rig.reader()
  ;(await relay.connection(0)).send(post(9000))
  await rig.committed(9000)
  await reader.stop()
  rig.reader({ RELAY_URL: other.url })
  const connection = await other.connection(0)
  expect(connection.cursor).toBeNull()
  connection.send(post(7))
  await rig.committed(7)
  expect(await source()).toMatchObject({ connected: false, committed: 9000 })
  expect((await source(other.url)).anomaly).toBeUndefined()
})

test('a restart of the seqs shows in the status, loses nothing, and one command resets the cursor', async () => {
  const { relay, rig, post, source, texts } = await scripted()
  rig.reader()
  rig.worker()
  ;(await relay.connection(0)).send(post(5000), post(1), post(2))
  await until('all three are indexed', async () => (await texts()).length === 3)
  expect(await source()).toMatchObject({ cursor: 5000, anomaly: { kind: 'restart', cursor: 5000, seq: 1 } })

  const { code, stdout } = await runSkyweir(['cursor', 'set', '0'], rig.env)
  expect([code, stdout]).toEqual([0, `${relay.url} will be read from after seq 0.\n`])
  const connection = await relay.connection(1)
  expect(connection.cursor).toBe(0)
  connection.send(post(3))
  await rig.committed(3)
  expect((await source()).anomaly).toBeUndefined()
})

test('an unannounced jump shows in the status, and a small gap does not', async () => {
  const { relay, rig, post, source } = await scripted()
  rig.reader()
  rig.worker()
  const connection = await relay.connection(0)
  connection.send(post(10), post(40))
  await rig.committed(40)
  expect((await source()).anomaly).toBeUndefined()
  connection.send(post(2 ** 33))
  await rig.committed(2 ** 33)
  expect((await source()).anomaly).toMatchObject({ kind: 'jump', cursor: 40, seq: 2 ** 33 })
})

test('OutdatedCursor and FutureCursor show in the status under their own names', async () => {
  const { relay, rig, post, source } = await scripted({ START_CURSOR: '10' })
  rig.reader()
  rig.worker()
  const connection = await relay.connection(0)
  connection.send(encodeFrame({ op: 1, t: '#info' }, { name: 'OutdatedCursor' }), post(900_000))
  await rig.committed(900_000)
  expect((await source()).anomaly).toMatchObject({ kind: 'OutdatedCursor', cursor: 10 })
  connection.send(encodeFrame({ op: -1 }, { error: 'FutureCursor' }))
  expect((await relay.connection(1)).cursor).toBe(900_000)
  expect((await source()).anomaly).toMatchObject({ kind: 'FutureCursor' })
})

test('a seq up to 256 behind the cursor is a repeat: it is appended, moves nothing and is no anomaly', async () => {
  const { relay, rig, post, source } = await scripted()
  const reader = rig.reader()
  const connection = await relay.connection(0)
  const appended = (count) =>
    until(`${count} are appended`, async () => (await reader.metric('skyweir_reader_frames_total')) === count)
  const frames = [post(4998), post(4999), post(5000)]
  connection.send(...frames, ...frames, post(5000 - 256))
  await appended(7)
  expect(await source()).toMatchObject({ cursor: 5000, anomaly: undefined })
  // A known repeat keeps its place in the numbering. One that was never seen may belong to another.
  const entries = await rig.stream.redis.xrange(rig.stream.key, '-', '+')
  expect(entries.map(([, [, epoch]]) => epoch !== '')).toEqual([...Array(6).fill(true), false])

  connection.send(post(5000 - 257))
  await appended(8)
  expect(await source()).toMatchObject({ cursor: 5000, anomaly: { kind: 'restart', seq: 5000 - 257 } })
})

test('a young relay may repeat its first seqs, but other events under them are a restart', async () => {
  const { relay, rig, post, source, texts } = await scripted()
  rig.reader()
  rig.worker()
  const connection = await relay.connection(0)
  const frames = [post(1), post(2), post(3)]
  connection.send(...frames, ...frames, post(4))
  await rig.committed(4)
  expect(rig.logs.filter(({ kind }) => kind === 'restart')).toEqual([])

  connection.send(post(1), post(2))
  await until('all six are indexed', async () => (await texts()).length === 6)
  expect(await source()).toMatchObject({ cursor: 4, anomaly: { kind: 'restart', cursor: 4, seq: 1 } })
  connection.send(post(3), post(4), post(5))
  await until('the anomaly has cleared', async () => !(await source()).anomaly)
  expect(await texts()).toHaveLength(9)
})

test.each([
  ['goes on live', 'restart', false, (frames) => frames[7]],
  ['is at the cursor again', 'restart', false, (frames) => frames[9]],
  ['goes on live for a new reader', 'restart', true, (frames) => frames[2]],
  ['refuses the cursor', 'FutureCursor', false, () => encodeFrame({ op: -1 }, { error: 'FutureCursor' })],
])('a young relay that restarts and %s is read again from its start', async (_, kind, isNewReader, first) => {
  const { relay, rig, post, source, texts } = await scripted()
  const reader = rig.reader()
  rig.worker()
  const old = await relay.connection(0)
  old.send(post(8), post(9), post(10))
  await rig.committed(10)
  const frames = Array.from({ length: 11 }, (_, index) => post(index + 1))
  if (isNewReader) await reader.stop().then(() => rig.reader())
  else old.socket.terminate()
  ;(await relay.connection(1)).send(first(frames))

  const replay = await relay.connection(2)
  expect(replay.cursor).toBe(0)
  expect(await source()).toMatchObject({ cursor: 10, anomaly: { kind, cursor: 10 } })
  replay.send(...frames.slice(0, 4))
  replay.socket.close()
  const again = await relay.connection(3)
  expect(again.cursor).toBe(0)
  again.send(...frames)
  await until('the anomaly has cleared', async () => !(await source()).anomaly)
  expect(await texts()).toHaveLength(14)
  again.socket.terminate()
  expect((await relay.connection(4)).cursor).toBe(11)
})

test.each([
  ['restart', (post) => post(1)],
  ['FutureCursor', () => encodeFrame({ op: -1 }, { error: 'FutureCursor' })],
])('a %s clears once the cursor has passed it, under a new reader too', async (kind, odd) => {
  const { relay, rig, post, source } = await scripted()
  const reader = rig.reader()
  rig.worker()
  ;(await relay.connection(0)).send(post(5000), odd(post))
  await until('it is reported', async () => (await source()).anomaly.kind === kind)
  await rig.committed(5000)
  await reader.stop()
  const made = relay.connections.length
  rig.reader()
  const connection = await relay.connection(made)
  expect([connection.cursor, (await source()).anomaly.kind]).toEqual([5000, kind])
  connection.send(post(5001))
  await until('the anomaly has cleared', async () => !(await source()).anomaly)
})

test.each([
  ['jump', []],
  ['OutdatedCursor', [encodeFrame({ op: 1, t: '#info' }, { name: 'OutdatedCursor' })]],
])('a %s clears after an hour of healthy reading, added up over readers', async (kind, notices) => {
  const { relay, rig, post, source } = await scripted({ START_CURSOR: '10' })
  const amend = (fields) =>
    rig.query('update source set anomaly = (anomaly::jsonb || $1)::json', [JSON.stringify(fields)])
  const first = rig.reader()
  rig.worker()
  ;(await relay.connection(0)).send(...notices, post(900_000))
  await rig.committed(900_000)
  await first.stop()

  // A day with no reader counts for nothing.
  await amend({ at: new Date(Date.now() - 86_400_000) })
  const second = rig.reader()
  await until('some reading is saved', async () => (await source()).anomaly.healthySeconds > 0)
  await second.stop()
  const { anomaly } = await source()
  expect(anomaly.kind).toBe(kind)
  expect(anomaly.healthySeconds).toBeLessThan(60)

  await amend({ healthySeconds: 3599 })
  rig.reader()
  await until('the anomaly has cleared', async () => !(await source()).anomaly)
})

test('clearing an anomaly leaves a newer one alone', async () => {
  const { relay, rig, post, source } = await scripted()
  rig.reader()
  const connection = await relay.connection(0)
  connection.send(post(10), post(100_000))
  const older = await until('the first is reported', async () => (await source()).anomaly)
  connection.send(post(200_000))
  await until('the second is reported', async () => (await source()).anomaly.seq === 200_000)
  const [{ epoch }] = await rig.query('select epoch from source')
  expect(await replaceAnomaly(rig.db, epoch, older, null)).toBe(false)
  expect((await source()).anomaly).toMatchObject({ seq: 200_000 })
})

test('an error frame is logged and the reader backs off; unknown types are skipped', async () => {
  const { relay, rig, post, texts } = await scripted()
  rig.reader()
  const worker = rig.worker()
  const error = encodeFrame({ op: -1 }, { error: 'ConsumerTooSlow', message: 'keep up' })
  const unknown = [encodeFrame({ op: 1, t: '#future' }, { seq: 2 }), encodeFrame({ op: 7 }, { seq: 3 })]
  ;(await relay.connection(0)).send(post(1), ...unknown, error)
  for (const index of [1, 2]) (await relay.connection(index)).send(error)
  const last = await relay.connection(3)
  expect(last.cursor).toBe(3)
  const waits = rig.logs
    .filter((line) => line.error?.includes('ConsumerTooSlow: keep up'))
    .map((line) => line.retryInMs)
  expect(waits).toHaveLength(3)
  expect(waits[2]).toBeGreaterThan(waits[0])
  last.send(post(4))
  await rig.committed(4)
  expect(await texts()).toEqual(['seq 1', 'seq 4'])
  expect(await worker.metric('skyweir_events_total', { outcome: 'filtered' })).toBe(2)
  expect(await rig.deadLetters()).toEqual([])
})

test('a full stream pauses the socket, which is no stall, and all of it arrives once workers start', async () => {
  const { relay, rig, source } = await scripted({ STREAM_MAX_MB: '1', STALL_TIMEOUT_MS: '2000' })
  const reader = rig.reader()
  const connection = await relay.connection(0)
  const frames = 400
  const padding = 'x'.repeat(100_000)
  for (let seq = 1; seq <= frames; seq++)
    connection.send(encodeFrame({ op: 1, t: '#padding' }, { seq, padding }))
  await until('it pauses', () => reader.metric('skyweir_reader_paused'))

  // The lease's expiry moves with each turn of the reader's loop, which makes it a clock for this wait.
  const expiry = () => rig.stream.redis.pexpiretime(rig.stream.leaseKey(relay.url))
  const pausedAt = await expiry()
  await until('it has been paused for longer than a stall', async () => (await expiry()) > pausedAt + 2500)
  expect((await source()).cursor).toBeLessThan(25)
  expect(connection.socket.bufferedAmount).toBeGreaterThan(10_000_000)

  rig.worker()
  await rig.committed(frames)
  expect(relay.connections).toHaveLength(1)
})

test('a standby connects only when the leader has gone, and goes on from its cursor', async () => {
  const { relay, rig, post, source } = await scripted()
  const leader = rig.reader()
  ;(await relay.connection(0)).send(post(1), post(2))
  await until('they are appended', async () => (await source()).cursor === 2)
  const standby = rig.reader()
  await rig.logged(/standing by/)
  expect(relay.connections).toHaveLength(1)
  await leader.stop()
  expect((await relay.connection(1)).cursor).toBe(2)
  expect(await standby.metric('skyweir_reader_leader')).toBe(1)
})

test('a message too large to receive is recorded and stepped over', async () => {
  const { relay, rig, post, texts } = await scripted({ START_CURSOR: '0' })
  rig.reader()
  rig.worker()
  const first = await relay.connection(0)
  first.send(post(1))
  await rig.committed(1)
  first.send(Buffer.alloc(33_000_000))
  const second = await relay.connection(1)
  expect(second.cursor).toBe(2)
  second.send(post(3))
  await rig.committed(3)
  expect(await texts()).toEqual(['seq 1', 'seq 3'])
  expect(await rig.deadLetters()).toMatchObject([
    { reason: 'oversize', detail: expect.stringContaining('after seq 1') },
  ])
})
