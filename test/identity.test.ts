import { SignatureThread } from '@skyweir/identity'
import { decodeFrame, verifyCommit } from '@skyweir/protocol'
import { createLog } from '@skyweir/runtime'
import { Repo, signingKey } from '@skyweir/sandbox'
import { readChanges } from '@skyweir/store'
import { expect, test } from 'vitest'
import { startHost } from './support/host.ts'
import { createRig, runningRig } from './support/rig.ts'
import { until } from './support/until.ts'

const post = (network, account, text) => network.create(account, 'app.bsky.feed.post', { text })
const textsIn = async (rig) =>
  (await rig.query('select text from posts order by rkey')).map((row) => row.text)
const handleOf = async ({ agent }, { did }) => (await agent.getProfile({ actor: did })).data.handle

function countLookups(rig) {
  const lookups = []
  rig.sandbox.intercept = ({ pathname }) => void (pathname.startsWith('/did') && lookups.push(pathname))
  return lookups
}

test('a DID document is fetched once, and then found in memory or in Postgres', async () => {
  const rig = await createRig()
  const lookups = countLookups(rig)
  const account = rig.network.createAccount('p256')
  const [one, two] = [rig.indexer(), rig.indexer()]
  for (const { index } of [one, one, two])
    await index([post(rig.network, account, 'a'), post(rig.network, account, 'b')])
  expect(await textsIn(rig)).toHaveLength(6)
  expect(lookups).toHaveLength(1)
})

test('a bad signature refreshes the key: a rotation is followed, and a forgery refused in the end', async () => {
  const rig = await createRig()
  const { network } = rig
  const lookups = countLookups(rig)
  const account = network.createAccount()
  const { index, lastTry } = rig.indexer()
  await index([post(network, account, 'old key')])
  network.rotateKey(account, 'p256')
  await index([post(network, account, 'new key')])
  expect(lookups).toHaveLength(2)

  const { key } = account.repo
  account.repo.key = signingKey('k256', network.random.bytes())
  const forgeries = [post(network, account, 'forged'), post(network, account, 'forged')]
  account.repo.key = key
  await index(forgeries)
  expect(lookups).toHaveLength(3)
  expect(await rig.deadLetters()).toEqual([])
  await lastTry()
  expect(await textsIn(rig)).toEqual(['old key', 'new key'])
  expect((await rig.deadLetters()).map((letter) => letter.reason)).toEqual(['bad-signature', 'bad-signature'])
})

test("a backlog's signatures are checked on another thread, which confirms no forgery", async () => {
  const rig = await createRig()
  const { network } = rig
  const accounts = [network.createAccount(), network.createAccount('p256')]
  const forger = signingKey('k256', network.random.bytes())
  const frames = Array.from({ length: 400 }, (_, n) => {
    const account = accounts[Number(n % 50 < 2)]
    const { key } = account.repo
    if (n % 133 === 0) account.repo.key = forger
    const made = post(network, account, account.repo.key === forger ? 'forged' : 'honest')
    account.repo.key = key
    return made
  })
  const seals = frames.map(({ frame }) => verifyCommit(decodeFrame(frame)).signedBytes)
  const keys = frames.map(({ uri }) => network.accounts.get(uri.split('/')[2]).repo.key.multikey)
  const confirmed = await new SignatureThread(createLog('warn')).confirm(keys, seals)
  expect([...confirmed]).toEqual(frames.map((_, n) => Number(n % 133 > 0)))

  await rig.indexer().index(frames)
  expect(await textsIn(rig)).toEqual(Array(396).fill('honest'))
  expect((await rig.parked()).map(({ reason }) => reason)).toEqual(Array(4).fill('bad-signature'))
})

test('after a rotation every worker takes the old key for commits from before it, and for no others', async () => {
  const rig = await createRig()
  const { network } = rig
  const account = network.createAccount()
  const [one, two] = [rig.indexer(), rig.indexer()]
  const first = post(network, account, 'first')
  for (const { index } of [one, two]) await index([first])
  const before = post(network, account, 'before')
  const { key: oldKey } = account.repo
  network.rotateKey(account)
  await one.index([network.announceIdentity(account)])

  const { key: newKey } = account.repo
  account.repo.key = oldKey
  const stolen = post(network, account, 'stolen key')
  account.repo.key = newKey
  await two.index([stolen, before])
  expect(await textsIn(rig)).toEqual(['first', 'before'])
})

test.each([
  ['is down', () => ({ status: 503, body: {} })],
  ['does not know the DID yet', () => ({ status: 404, body: {} })],
])('while the directory %s, the event is parked and holds nobody up', async (_name, fault) => {
  const rig = await runningRig()
  const { network } = rig
  const [slow, other] = [network.createAccount(), network.createAccount()]
  network.commit(other)
  await rig.settled()
  rig.sandbox.intercept = ({ pathname }) => (pathname.includes(slow.did) ? fault() : undefined)
  post(network, slow, 'parked')
  post(network, other, 'on time')
  await rig.committed()
  expect(await textsIn(rig)).toEqual(['on time'])
  expect(await rig.status()).toMatchObject({ parked: 1, deadLetters: 0 })

  rig.sandbox.intercept = () => undefined
  await rig.settled()
  expect(await textsIn(rig)).toEqual(['parked', 'on time'])
  expect(await rig.running.metric('skyweir_events_total', { outcome: 'parked' })).toBe(1)
})

test('a DID that never appears, or a did:web that keeps failing, ends as a dead letter, but an outage never does', async () => {
  const rig = await runningRig()
  const { network } = rig
  const [unknown, unlucky] = [network.createAccount(), network.createAccount()]
  const did = `did:web:localhost%3A${(await startHost((response) => response.writeHead(503).end())).port}`
  const web = { did, repo: new Repo(did, unknown.repo.key) }
  rig.sandbox.intercept = ({ pathname }) => ({ status: pathname.includes(unknown.did) ? 404 : 500, body: {} })
  post(network, unknown, 'hello')
  await rig.committed()
  await rig.ageParked()
  await rig.settled()
  for (const account of [web, unlucky]) post(network, account, 'hello')
  await rig.committed()
  await rig.ageParked()
  await until(
    'all have been tried again',
    async () => (await rig.query('select from unapplied_event where attempts > 50')).length === 3,
  )
  expect(await rig.deadLetters()).toMatchObject([
    { did: unknown.did, reason: 'unknown-did' },
    { did, reason: 'unreachable-did', detail: expect.stringMatching(/in 50 tries: .*localhost/) },
  ])
  expect(await rig.parked()).toMatchObject([{ did: unlucky.did, reason: 'no-key' }])
})

test('a handle counts only if the document claims it and it resolves back', async () => {
  const rig = await runningRig()
  const { network, agent } = rig
  const [owner, pretender] = [network.createAccount(), network.createAccount()]
  pretender.handle = owner.handle
  for (const account of [pretender, owner]) post(network, account, 'hello')
  network.emit('#identity', { did: owner.did, handle: 'untrusted.sandbox.test' })
  await rig.settled()
  expect([await handleOf(rig, owner), await handleOf(rig, pretender)]).toEqual([
    owner.handle,
    'handle.invalid',
  ])
  expect((await agent.resolveHandle({ handle: owner.handle.toUpperCase() })).data.did).toBe(owner.did)
  await expect(agent.resolveHandle({ handle: 'untrusted.sandbox.test' })).rejects.toMatchObject({
    error: 'HandleNotFound',
  })
  expect(await textsIn(rig)).toHaveLength(2)
  const changes = (await readChanges(rig.db, 0, 100)).flatMap((row) => row.changes)
  expect(changes.filter(({ kind }) => kind === 'identity')).toMatchObject([
    { did: owner.did, handle: owner.handle },
  ])
})

test.each([[['giver', 'taker']], [['taker', 'giver']], [['taker']]])(
  'a handle that moves resolves to its taker, after hearing from %j',
  async (order) => {
    const rig = await runningRig()
    const { network, agent } = rig
    const accounts = { giver: network.createAccount(), taker: network.createAccount() }
    const { giver, taker } = accounts
    for (const account of [giver, taker]) post(network, account, 'hello')
    await rig.settled()

    const { handle } = giver
    Object.assign(giver, { handle: 'elsewhere.sandbox.test' })
    Object.assign(taker, { handle })
    network.handles.set(giver.handle, giver.did).set(handle, taker.did)
    for (const name of order) {
      network.announceIdentity(accounts[name])
      await rig.settled()
    }
    expect((await agent.resolveHandle({ handle })).data.did).toBe(taker.did)
    expect([await handleOf(rig, giver), await handleOf(rig, taker)]).toEqual([giver.handle, handle])
  },
)

test('an outage of the handle resolver changes nothing, and the check is made again', async () => {
  const rig = await runningRig()
  const account = rig.network.createAccount()
  post(rig.network, account, 'hello')
  await rig.settled()
  rig.sandbox.intercept = ({ pathname }) =>
    pathname.includes('resolveHandle') ? { status: 502, body: {} } : undefined
  rig.network.announceIdentity(account)
  await rig.settled()
  expect(await handleOf(rig, account)).toBe(account.handle)
  rig.network.handles.clear()
  rig.sandbox.intercept = () => undefined
  await until('it is found to be gone', async () => (await handleOf(rig, account)) === 'handle.invalid')
})
