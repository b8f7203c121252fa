// An index that joins late: its authors are strangers, and the directory is slow, limited, down or behind.
import { Crowd, Network, serve, serveWorld } from '@skyweir/sandbox'
import { readChanges } from '@skyweir/store'
import { expect, test } from 'vitest'
import { modelOf } from './support/model.ts'
import { createRig, runningRig } from './support/rig.ts'
import { until } from './support/until.ts'

const post = (network, account, text) => network.create(account, 'app.bsky.feed.post', { text })
const loggedTexts = async ({ db }) =>
  (await readChanges(db, 0, 1000)).flatMap(({ changes }) =>
    changes.flatMap(({ record }) => record?.text ?? []),
  )
const handleOf = async (rig, { did }) =>
  (await rig.query('select handle from actors where did = $1', [did]))[0]?.handle

/** Has a server go on answering with the account's document as it is now. Returns how often it has been asked. */
function freezeDocument(server, network, account) {
  const body = network.didDocument(account, server.url)
  const frozen = { asked: 0, thaw: () => Object.assign(server, { intercept: () => undefined }) }
  server.intercept = ({ pathname }) =>
    pathname.includes(account.did) && ++frozen.asked ? { status: 200, body } : undefined
  return frozen
}

test('a crowd of strangers on distant, limited hosts is indexed with its names, handles and the past that it points at', async () => {
  const network = new Network({ seed: 'crowd' })
  await using world = await serveWorld(network, {
    hosts: 6,
    delayMs: 40,
    limit: { requests: 60, seconds: 1 },
  })
  const rig = await runningRig(world.settings, network)
  const asked = []
  for (const host of world.hosts) host.intercept = ({ searchParams }) => void asked.push(searchParams)
  rig.hydrator()
  const crowd = new Crowd(network, {
    population: 5000,
    online: 300,
    oldPosts: 200,
    hosts: world.hosts.map(({ url }) => url),
  })
  for (let step = 0; step < 400; step++) crowd.step()
  await rig.settled()
  await rig.fetched()
  await rig.settled()

  // The crowd makes a member when it writes or is pointed at, so every profile is needed, but not every old post.
  const text = Buffer.concat(network.log.frames.map(({ frame }) => frame)).toString('latin1')
  const needed = crowd.past.filter(({ uri }) => uri.endsWith('/self') || text.includes(uri))
  expect(needed.length).toBeLessThan(crowd.past.length)
  expect(await rig.snapshot()).toEqual(await modelOf([...needed, ...network.log.frames]))
  expect(await rig.query('select did from actors where handle is null')).toEqual([])
  expect(world.hosts.map(({ rejected }) => rejected)).toEqual([0, 0, 0, 0, 0, 0])
  // A post's gates are asked for too, where its own proof does not show that it has none.
  expect(asked.filter((query) => !query.get('collection').endsWith('gate'))).toHaveLength(needed.length)
  expect(new Set(asked.map(String)).size).toBe(asked.length)
  expect(await rig.running.metric('skyweir_events_total', { outcome: 'parked' })).toBe(0)
})

test("an entry waits for no other's author, stays pending, and keeps its place among its author's", async () => {
  const rig = await runningRig()
  const { network } = rig
  const [slow, known, stranger] = [1, 2, 3].map(() => network.createAccount())
  network.commit(known)
  await rig.settled()
  const lookup = Promise.withResolvers()
  rig.sandbox.intercept = ({ pathname }) => (pathname.includes(slow.did) ? lookup.promise : undefined)
  const first = post(network, slow, 'slow 1')
  post(network, known, 'known')
  post(network, stranger, 'stranger')
  post(network, slow, 'slow 2')
  await until(
    'the others are done',
    async () => (await loggedTexts(rig)).length === 2 && (await rig.status()).stream.pending === 2,
  )
  expect(await rig.status()).toMatchObject({ parked: 0, sources: [{ committed: first.seq - 1 }] })

  post(network, slow, 'slow 3')
  lookup.resolve(undefined)
  await rig.settled()
  expect(await loggedTexts(rig)).toEqual(['known', 'stranger', 'slow 1', 'slow 2', 'slow 3'])
})

test('a worker that is stopped parks what is still waiting for a key, and leaves nothing pending', async () => {
  const rig = await runningRig()
  rig.sandbox.intercept = () => new Promise(() => {})
  post(rig.network, rig.network.createAccount(), 'late')
  await until('its key is asked for', () => rig.sandbox.requests > 0)
  await rig.running.stop()
  expect(await rig.status()).toMatchObject({ parked: 1, stream: { pending: 0 } })
})

test('a commit whose key the directory does not have yet is parked, and applied when it does', async () => {
  const rig = await runningRig()
  const { network } = rig
  const account = network.createAccount()
  post(network, account, 'old key')
  await rig.settled()
  const frozen = freezeDocument(rig.sandbox, network, account)
  network.rotateKey(account)
  network.announceIdentity(account)
  post(network, account, 'new key')
  await until('it has been tried twice', async () => (await rig.parked())[0].attempts >= 2)
  expect(await rig.parked()).toMatchObject([{ reason: 'bad-signature' }])
  frozen.thaw()
  await rig.settled()
  expect([await loggedTexts(rig), await rig.deadLetters()]).toEqual([['old key', 'new key'], []])
})

test.each([
  ['names the new handle', (handle) => ({ handle })],
  ['has had its handle stripped', () => ({})],
])('after an #identity that %s, a directory that is behind is asked again', async (_name, fields) => {
  const rig = await runningRig()
  const { network } = rig
  const account = network.createAccount()
  post(network, account, 'hello')
  await rig.settled()
  const frozen = freezeDocument(rig.sandbox, network, account)
  account.handle = 'new.sandbox.test'
  network.handles.set(account.handle, account.did)
  network.emit('#identity', { did: account.did, ...fields(account.handle) })
  await rig.settled()
  expect(await handleOf(rig, account)).not.toBe(account.handle)
  frozen.thaw()
  await until('the handle has followed', async () => (await handleOf(rig, account)) === account.handle)
})

test('the second looks end: at once when the document agrees, and after five minutes when it never does', async () => {
  const rig = await runningRig()
  const { network } = rig
  const [honest, liar] = [network.createAccount(), network.createAccount()]
  network.announceIdentity(honest)
  network.emit('#identity', { did: liar.did, handle: 'untrue.sandbox.test' })
  await rig.settled()
  const due = () => rig.query('select did from identity join actor on id = actor where due_at is not null')
  expect(await due()).toEqual([{ did: liar.did }])
  await rig.query('update identity set announced_at = announced_at - 300000')
  await until('no check is left', async () => (await due()).length === 0)
  expect(await handleOf(rig, liar)).toBe(liar.handle)
})

test.each([
  ['is down', () => ({ status: 503, body: {} })],
  ['limits, with no headers', () => ({ status: 429, body: {} })],
  ['limits, with headers', () => ({ status: 429, body: {}, headers: { 'retry-after': '600' } })],
  ['turns it away', () => ({ status: 403, body: {} })],
  ['serves a page of HTML', () => ({ status: 200, body: Buffer.from('<html>') })],
  ['does not answer', () => new Promise(() => {})],
])(
  'while the first directory %s, the second serves, and the first is backed off from',
  async (_name, fault) => {
    const rig = await createRig()
    await using first = Object.assign(await serve(rig.network), { intercept: fault })
    const { directory } = rig.ingest({ PLC_URL: `${first.url},${rig.sandbox.url}` })
    const resolve = ({ did, repo }) =>
      expect(directory.resolve(did)).resolves.toMatchObject({ signingKey: repo.key.multikey })
    await resolve(rig.network.createAccount())
    await Promise.all(Array.from({ length: 50 }, () => resolve(rig.network.createAccount())))
    expect(first.requests).toBeLessThanOrEqual(2)
  },
)

test('the first directory is returned to, and a DID that it lacks or has an old key of is found at the second', async () => {
  const rig = await createRig()
  const { network, sandbox: second } = rig
  await using first = Object.assign(await serve(network), { intercept: () => ({ status: 500, body: {} }) })
  const settings = { PLC_URL: `${first.url},${second.url}` }
  const { resolver } = rig.ingest(settings)
  const account = network.createAccount()
  await resolver.resolveDid(account.did)
  const frozen = freezeDocument(first, network, account)
  await until('the first is asked again', () => resolver.resolveDid(account.did).then(() => frozen.asked))

  const { index, lastTry } = rig.indexer(settings)
  network.rotateKey(account)
  await index([post(network, account, 'new key')])
  expect(await rig.parked()).toHaveLength(1)
  await lastTry()
  first.intercept = () => ({ status: 404, body: {} })
  await index([post(network, network.createAccount(), 'new DID')])
  expect(await loggedTexts(rig)).toEqual(['new key', 'new DID'])
})

test('a lone directory that fails with no word of why is backed off from', async () => {
  const rig = await createRig()
  rig.sandbox.intercept = () => ({ status: 403, body: {} })
  const { resolver } = rig.ingest({ HOST_LIMITS: '{"*": {"concurrency": 2}}' })
  const lookups = Array.from({ length: 100 }, () =>
    resolver.resolveDid(rig.network.createAccount().did).catch(String),
  )
  expect(
    (await Promise.all(lookups)).filter((error) => /cannot be asked/.test(error)).length,
  ).toBeGreaterThan(75)
})

test('lookups for signatures go before all others, and those for handles last', async () => {
  const rig = await createRig()
  const { resolver } = rig.ingest({ HOST_LIMITS: '{"*": {"concurrency": 1}}' })
  const asked = []
  rig.sandbox.intercept = ({ pathname }) => void asked.push(pathname.split(':').at(-1))
  const ranks = ['handle', 'background', 'caller', 'signature']
  await Promise.allSettled(
    [...ranks, ...ranks].map((rank) => resolver.resolveDid(`did:plc:${rank}`, { rank })),
  )
  expect(asked).toEqual(ranks.toReversed().flatMap((rank) => [rank, rank]))
})

test('a burst of lookups takes its permits in blocks', async () => {
  const rig = await createRig()
  const { resolver } = rig.ingest()
  const { redis } = rig.stream
  const call = redis.call.bind(redis)
  let calls = 0
  redis.call = (...args) => ++calls && call(...args)
  await Promise.all(Array.from({ length: 600 }, () => resolver.resolveDid(rig.network.createAccount().did)))
  expect(calls).toBeLessThan(300)
})
