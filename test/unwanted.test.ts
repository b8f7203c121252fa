// Nothing is spent on what the filter does not want.
import { blobCid, recordCid } from '@skyweir/protocol'
import { Labeler } from '@skyweir/sandbox'
import { seedFilter, track } from '@skyweir/scope'
import { expect, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { facet, LIKE, POST } from './support/community.ts'
import { unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { receiver } from './support/receiver.ts'
import { createRig, ref, runningRig } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { connect } from './support/subscriber.ts'
import { until } from './support/until.ts'

const V2 = 'network.bsky.jetstream.subscribeEvents'

function recordRequests({ sandbox }) {
  const requests = []
  sandbox.intercept = ({ href }) => void requests.push(decodeURIComponent(href))
  return requests
}

async function complete(rig) {
  await rig.settled()
  await rig.fetched()
}

const texts = async (rig) => (await rig.query('select text from posts order by text')).map(({ text }) => text)

test.each([[{ collections: [POST] }], [{ excludes: [LIKE] }]])(
  'with %j, accounts that only like cost no request, and an author keeps a whole chain',
  async (filter) => {
    const rig = await createRig()
    await seedFilter(rig.db, filter)
    const { network } = rig
    const requests = recordRequests(rig)
    const author = network.createAccount()
    const first = network.create(author, POST, { text: 'first' })
    const like = (account) => network.create(account, LIKE, { subject: ref(first) })
    like(author)
    for (let n = 0; n < 199; n++) {
      const liker = network.createAccount()
      network.announceIdentity(liker)
      network.setStatus(liker, null)
      like(liker)
      network.sync(liker)
    }
    like(author)
    network.create(author, POST, { text: 'second' })
    rig.reader()
    const worker = rig.worker({ BATCH_SIZE: '100' })
    rig.hydrator()
    await complete(rig)
    expect(requests.filter((url) => !url.includes(author.did) && !url.includes(author.handle))).toEqual([])
    expect([await texts(rig), requests.filter((url) => url.includes('getRepo'))]).toEqual([
      ['first', 'second'],
      [],
    ])
    expect((await rig.status()).gaps).toBe(0)
    expect(await worker.metric('skyweir_events_total', { collection: LIKE, outcome: 'filtered' })).toBe(201)
  },
)

test('an excluded account is not stored, counted or fetched, whoever points at it', async () => {
  const rig = await createRig()
  const { network } = rig
  const [excluded, other] = [network.createAccount(), network.createAccount()]
  const labeler = new Labeler(network, network.createAccount())
  const run = (...args) => runSkyweir(args, { ...rig.env, EXCLUDES: `com.example.*,${excluded.did}` })
  const requests = recordRequests(rig)
  expect(await run('backfill', excluded.did)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the filter excludes the account'),
  })

  const old = unannounced(network, () => network.create(excluded, POST, { text: 'old' }))
  const post = network.create(other, POST, { text: 'kept' })
  network.announceIdentity(excluded)
  network.setStatus(excluded, null)
  network.create(excluded, POST, { text: 'live' })
  network.create(excluded, LIKE, { subject: ref(post) })
  network.create(other, LIKE, { subject: ref(old) })
  network.create(other, 'app.bsky.graph.follow', { subject: excluded.did })
  await track(rig.db, [excluded.did], 'crawler')
  await rig.indexer().index([{ ...labeler.label(old.uri, 'spam'), format: 'labels' }])
  rig.reader()
  rig.worker()
  rig.hydrator()
  await complete(rig)
  expect(await rig.query('select text, like_count from posts')).toEqual([{ text: 'kept', like_count: 0 }])
  expect(await rig.query('select did from actors')).toEqual([{ did: other.did }])
  expect(await rig.query('select from capture')).toEqual([])
  const { serviceUrl } = await rig.api()
  const image = await fetch(
    new URL(`/img/avatar/plain/${excluded.did}/${blobCid(Buffer.from('image'))}@jpeg`, serviceUrl),
  )
  expect(image.status).toBe(404)
  expect(requests.filter((url) => url.includes(excluded.did) || url.includes(excluded.handle))).toEqual([])
})

test('an account that is excluded later is removed with its counts, and backfilled if it is let back in', async () => {
  const rig = await runningRig()
  const { network } = rig
  const admin = adminOf(rig.agent.serviceUrl)
  const [account, other] = [network.createAccount(), network.createAccount()]
  const post = network.create(other, POST, { text: 'kept' })
  network.create(account, LIKE, { subject: ref(post) })
  network.create(account, POST, { text: 'removed' })
  await track(rig.db, [account.did], 'request')
  rig.hydrator()
  await complete(rig)
  const before = await rig.snapshot()

  expect(
    (await admin('PATCH', 'filter', { excludes: { [account.did]: true, 'a.b.*': true } })).body.excludes,
  ).toEqual(['a.b.*', account.did])
  await until('it has gone', async () => (await rig.query('select from actors')).length === 1)
  expect(await rig.query('select text, like_count from posts')).toEqual([{ text: 'kept', like_count: 0 }])
  expect(
    await rig.query('select from edge union all select from identity where document is not null'),
  ).toHaveLength(1)
  await expect(rig.agent.resolveHandle({ handle: account.handle })).rejects.toThrow()

  expect((await admin('PATCH', 'filter', { collections: [account.did] })).status).toBe(400)
  expect((await admin('PATCH', 'filter', { excludes: { [account.did]: false } })).body.excludes).toEqual([
    'a.b.*',
  ])
  await rig.fetched()
  await rig.settled()
  expect(await rig.snapshot()).toEqual(before)
  expect((await rig.agent.resolveHandle({ handle: account.handle })).data.did).toBe(account.did)
})

async function fromJetstream(filter = {}) {
  const upstream = await scriptedRelay()
  const rig = await createRig({ RELAY_URL: '', JETSTREAM_URL: `${upstream.url}/xrpc/${V2}` })
  await seedFilter(rig.db, filter)
  rig.reader()
  rig.worker({ BATCH_SIZE: '3' })
  const connection = await upstream.connection(0)
  let seq = 0
  function send({ did }, kind, fields) {
    const payload = { $type: `${V2}#${kind}`, seq: ++seq, did, time: rig.network.now(), ...fields }
    connection.send(JSON.stringify({ $type: 'message', payload }))
  }
  return {
    rig,
    network: rig.network,
    send,
    sync: (account) => send(account, 'sync', { sync: { did: account.did, rev: account.repo.rev } }),
    /** Of a record that the account's repo has, at the repo's rev. */
    create: (account, { uri }, record) =>
      send(account, 'commit', {
        operation: 'create',
        rev: account.repo.rev,
        collection: POST,
        rkey: uri.split('/').at(-1),
        record,
        cid: recordCid(record),
      }),
    async done() {
      await rig.committed(seq)
      rig.hydrator({ HYDRATE: 'off' })
      await rig.fetched()
    },
  }
}

test.each([[{ collections: ['com.example.*'] }], [{}]])(
  "from Jetstream v2 with %j, a stranger's sign-up costs no download",
  async (filter) => {
    const { rig, network, send, sync, done } = await fromJetstream(filter)
    const requests = recordRequests(rig)
    for (let n = 0; n < 50; n++) {
      const account = network.createAccount()
      network.commit(account)
      send(account, 'identity', { identity: { did: account.did, handle: account.handle } })
      send(account, 'account', { account: { did: account.did, active: true } })
      sync(account)
    }
    await done()
    expect(requests.filter((url) => filter.collections || url.includes('getRepo'))).toEqual([])
  },
)

test("the creates that Jetstream v2 sends again after a #sync are history, and no bot's mention", async () => {
  const { rig, network, sync, create, done } = await fromJetstream()
  const [author, bot] = [network.createAccount(), network.createAccount()]
  const agent = await rig.api()
  const host = await receiver()
  await adminOf(agent.serviceUrl)('POST', 'webhooks', { url: host.url, mentions: [bot.did] })
  const subscriber = await connect(agent)
  function write(text) {
    const record = {
      $type: POST,
      text,
      createdAt: network.now(),
      facets: [facet('mention', { did: bot.did })],
    }
    return [network.commit(author, { path: `${POST}/${network.nextTid()}`, record }), record]
  }
  const heard = write('heard')
  create(author, ...heard)
  await host.has('heard')
  const missed = ['missed 1', 'missed 2', 'missed 3'].map(write)
  sync(author)
  for (const post of [heard, ...missed]) create(author, ...post)
  create(author, ...write('news'))
  await done()
  await host.has('news')
  await subscriber.has('news')
  expect(host.texts()).toEqual(['heard', 'news'])
  const live = subscriber.events.filter(({ commit, live }) => commit && live !== false)
  expect(live.map(({ commit }) => commit.record.text)).toEqual(['heard', 'news'])
  expect(subscriber.texts()).toContain('missed 1')
})
