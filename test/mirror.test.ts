import { readDidDocument } from '@skyweir/protocol'
import { exportLine, Labeler, plcStateOf, serve } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const MIRROR = { PLC_MIRROR: 'true' }
const LONG_AGO = '2023-01-01T00:00:00.000Z'
const post = (network, account, text) => network.create(account, 'app.bsky.feed.post', { text })

async function mirrored() {
  const rig = await createRig(MIRROR)
  const [lookups, pages] = [[], []]
  const directory = { exportPage: (_after) => undefined }
  rig.sandbox.intercept = ({ pathname, searchParams }) => {
    if (pathname.startsWith('/did')) lookups.push(pathname.slice(1))
    if (pathname !== '/export') return undefined
    pages.push(Number(searchParams.get('after')))
    return directory.exportPage(pages.at(-1))
  }
  const mirror = async () => (await rig.status()).mirror
  return {
    rig,
    network: rig.network,
    lookups,
    pages,
    directory,
    mirror,
    caughtUp: (operations = rig.network.operations.length) =>
      until(
        'the mirror has caught up',
        async () => (await mirror()).isCurrent && (await mirror()).operations === operations,
      ),
  }
}

const lines = (all) => ({ status: 200, body: Buffer.from(all.join('\n')) })

test('the export is followed across a restart, with progress, and until its end the directory is asked', async () => {
  const { rig, network, lookups, pages, directory, mirror, caughtUp } = await mirrored()
  const accounts = Array.from({ length: 30 }, () => network.createAccount())
  const all = accounts.map((account, n) => exportLine(n + 1, LONG_AGO, plcStateOf(account, rig.sandbox.url)))
  directory.exportPage = (after) =>
    after < 20 ? lines(all.slice(after, after + 10)) : { status: 500, body: {} }
  rig.reader()
  const first = rig.worker()
  await until('it is stuck', async () => (await mirror()).error)
  expect(await mirror()).toMatchObject({
    operations: 20,
    reachedAt: new Date(LONG_AGO),
    isCurrent: false,
    error: 'its export answered 500',
  })
  post(network, accounts[0], 'early')
  await rig.settled()
  expect(lookups).toEqual([accounts[0].did])
  await first.stop()

  directory.exportPage = (after) => lines(all.slice(after, after + 10))
  pages.length = 0
  rig.worker()
  rig.worker({ CONSUMER_ID: 'second' })
  await caughtUp()
  expect(pages.slice(0, 2)).toEqual([20, 30])
  for (const account of accounts) post(network, account, 'late')
  await rig.settled()
  expect(lookups).toHaveLength(1)
  expect(await rig.query('select from posts join actors using (did) where handle is not null')).toHaveLength(
    31,
  )
})

test('the mirror gives what the directory would, and leaves any unusual document to it', async () => {
  const { rig, network, lookups, directory, caughtUp } = await mirrored()
  const [plain, short, p256, legacy, labeler, tombstoned, odd] = [
    'k256',
    'k256',
    'p256',
    'k256',
    'k256',
    'k256',
    'k256',
  ].map((curve) => network.createAccount(curve))
  short.handle = 'Short.bsky.social'
  p256.handle = 'two.deep.bsky.social'
  new Labeler(network, labeler)
  const { url } = rig.sandbox
  const operationOf = (account) => JSON.parse(exportLine(0, LONG_AGO, plcStateOf(account, url))).operation
  const operations = [
    [plain, { ...operationOf(plain), alsoKnownAs: ['at://former.sandbox.test'] }],
    ...[plain, short, p256, labeler, tombstoned].map((account) => [account, operationOf(account)]),
    [
      legacy,
      {
        type: 'create',
        signingKey: `did:key:${legacy.repo.key.multikey}`,
        handle: legacy.handle,
        service: url,
      },
    ],
    [odd, { ...operationOf(odd), alsoKnownAs: ['at://nul\0.test'], services: [[[null]]] }],
    [{ did: 'did:plc:short' }, operationOf(plain)],
    [tombstoned, { type: 'plc_tombstone' }],
  ]
  const all = operations.map(([{ did }, operation], n) =>
    JSON.stringify({ seq: n + 1, did, createdAt: LONG_AGO, operation }),
  )
  directory.exportPage = (after) => lines(all.slice(after, after + 9))
  rig.worker()
  await caughtUp(all.length)

  const ingest = rig.ingest()
  for (const account of network.accounts.values()) {
    const { handle, ...claims } = readDidDocument(network.didDocument(account, url))
    expect(await ingest.directory.resolve(account.did)).toMatchObject({ ...claims, claimedHandle: handle })
  }
  expect(lookups).toEqual([labeler.did, tombstoned.did, odd.did])
})

test('the directory is asked where a signature disagrees with the mirror, and when the mirror is stale', async () => {
  const { rig, network, lookups, caughtUp } = await mirrored()
  const [rotated, other] = [network.createAccount(), network.createAccount()]
  const worker = rig.worker()
  await caughtUp()
  await worker.stop()
  network.rotateKey(rotated)
  const { index } = rig.indexer()
  await index([post(network, rotated, 'new key')])
  await rig.query('update plc_mirror set current_at = current_at - 60000')
  await index([post(network, other, 'stale')])
  expect([lookups, (await rig.query('select from posts')).length]).toEqual([[rotated.did, other.did], 2])
})

test('an account of the index follows an operation that no event announces', async () => {
  const { rig, network, lookups, caughtUp } = await mirrored()
  const account = network.createAccount()
  rig.reader()
  rig.worker()
  await caughtUp()
  post(network, account, 'hello')
  await rig.settled()
  account.handle = 'quiet.sandbox.test'
  network.handles.set(account.handle, account.did)
  network.rotateKey(account)
  await until(
    'it has',
    async () => (await rig.query('select handle from actors'))[0].handle === account.handle,
  )
  expect(lookups).toEqual([])
})

test('an export with no seqs is refused with its reason, and another directory is read from its start', async () => {
  const { rig, network, directory, mirror, caughtUp } = await mirrored()
  const { did } = network.createAccount()
  directory.exportPage = () =>
    lines([JSON.stringify({ did, createdAt: LONG_AGO, operation: {}, nullified: false })])
  const first = rig.worker()
  expect(await until('it has failed', async () => (await mirror()).error)).toMatch(/no sequence numbers/)
  await first.stop()

  await using other = await serve(network)
  rig.worker({ PLC_URL: other.url.replace('//', '//user:secret@') })
  await caughtUp()
  expect(await mirror()).toMatchObject({ url: other.url, error: null })
})
