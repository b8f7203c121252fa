import { freePort, redisUrl, startRedis, stopRedis } from '@skyweir/embedded'
import { FetchPlanner, fetchMetrics } from '@skyweir/fetch'
import { createLog, parseSettings } from '@skyweir/runtime'
import { fixedWindow, Repo } from '@skyweir/sandbox'
import { Registry } from 'prom-client'
import { expect, onTestFinished, test } from 'vitest'
import { authoring, quoting } from './support/community.ts'
import { temporaryFolder } from './support/folder.ts'
import { servePds, unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { createRig, pathOf, ref, runningRig } from './support/rig.ts'
import { until } from './support/until.ts'

const POST = 'app.bsky.feed.post'
const PROFILE = 'app.bsky.actor.profile'

async function latecomer(settings = {}) {
  const rig = await runningRig(settings)
  const { network } = rig
  const fan = network.createAccount()
  const fetches = []
  rig.sandbox.intercept = ({ pathname, searchParams }) =>
    void (
      pathname.endsWith('getRecord') &&
      !searchParams.get('collection').endsWith('gate') &&
      fetches.push(searchParams.get('rkey'))
    )
  return {
    rig,
    network,
    fan,
    fetches,
    oldPost: (account, text, fields = {}) =>
      unannounced(network, () => network.create(account, POST, { text, ...fields })),
    oldProfile: (account, displayName) =>
      unannounced(network, () =>
        network.commit(account, { path: `${PROFILE}/self`, record: { $type: PROFILE, displayName } }),
      ),
    like: (post) => network.create(fan, 'app.bsky.feed.like', { subject: ref(post) }),
    texts: async () => (await rig.query('select text from posts order by text')).map((row) => row.text),
    async complete() {
      await rig.settled()
      await rig.fetched()
    },
  }
}

test('what likes, reposts, replies, quotes and follows point at is fetched, with its authors, to a bounded depth', async () => {
  const { rig, network, fan, fetches, oldPost, oldProfile, like, texts, complete } = await latecomer()
  const [author, followed] = [network.createAccount('p256'), network.createAccount()]
  oldProfile(author, 'Author')
  oldProfile(fan, 'Fan')
  oldPost(followed, 'unmentioned')
  const embedding = (post) => ({ embed: quoting(post) })
  const liked = oldPost(
    author,
    'liked',
    embedding(oldPost(author, 'two away', embedding(oldPost(author, 'three away')))),
  )
  like(liked)
  network.create(fan, 'app.bsky.feed.repost', { subject: ref(liked) })
  network.create(fan, POST, {
    text: 'live',
    reply: { root: ref(oldPost(author, 'root')), parent: ref(oldPost(author, 'parent')) },
    ...embedding(oldPost(author, 'quoted')),
  })
  network.create(fan, 'app.bsky.graph.follow', { subject: followed.did })
  rig.hydrator()
  rig.hydrator()
  await complete()

  expect(await texts()).toEqual(['liked', 'live', 'parent', 'quoted', 'root', 'two away'])
  expect(fetches).toHaveLength(8)
  await rig.settled()
  const [post] = (await rig.agent.getPosts({ uris: [liked.uri] })).data.posts
  expect(post).toMatchObject({
    cid: liked.cid,
    likeCount: 1,
    repostCount: 1,
    author: { displayName: 'Author', handle: author.handle },
  })
  expect((await rig.agent.getFollows({ actor: fan.did })).data).toMatchObject({
    subject: { displayName: 'Fan' },
    follows: [{ did: followed.did }],
  })
  expect((await rig.status()).gaps).toBe(0)
})

test('embedded feeds, lists and starter packs are fetched, as are gates and the items of a list that is subscribed to', async () => {
  const { rig, network, fan, oldPost, like, complete } = await latecomer()
  const owner = network.createAccount()
  const old = (kind, fields, rkey = network.nextTid()) =>
    unannounced(network, () => authoring(network).put(owner, `app.bsky.${kind}`, rkey, fields))
  const list = () => {
    const made = old('graph.list', { name: 'list', purpose: 'app.bsky.graph.defs#modlist' })
    return [made, old('graph.listitem', { list: made.uri, subject: fan.did })]
  }
  const feed = old('feed.generator', { did: 'did:web:feeds.test', displayName: 'feed' })
  const [embedded, packed, blocked, allowed] = [list(), list(), list(), list()]
  list()
  const pack = old('graph.starterpack', { name: 'pack', list: packed[0].uri })
  const gated = oldPost(owner, 'gated')
  const allow = [{ $type: 'app.bsky.feed.threadgate#listRule', list: allowed[0].uri }]
  const gates = ['threadgate', 'postgate'].map((kind) =>
    old(`feed.${kind}`, { post: gated.uri, allow }, gated.uri.slice(-13)),
  )
  like(gated)
  for (const target of [feed, embedded[0], pack])
    network.create(fan, POST, { text: 'look', embed: quoting(target) })
  network.create(fan, 'app.bsky.graph.listblock', { subject: blocked[0].uri })
  rig.hydrator()
  await complete()

  const stored = await rig.query('select uri from records where did = $1', [owner.did])
  const uris = (records) => records.map(({ uri }) => uri).sort()
  expect(uris(stored)).toEqual(
    uris([feed, pack, gated, ...gates, ...embedded, ...packed, ...blocked, ...allowed]),
  )
})

test('what arrives by itself meanwhile is not fetched, nor is what is known to be deleted', async () => {
  const { rig, network, fan, fetches, oldPost, like, complete } = await latecomer()
  network.commit(fan, { path: `${PROFILE}/self`, record: { $type: PROFILE } })
  const gone = network.create(fan, POST, { text: 'gone' })
  network.commit(fan, { path: pathOf(gone), record: null })
  const late = oldPost(fan, 'late')
  for (const post of [gone, late]) like(post)
  await rig.settled()
  const waiting = rig.hydrator({ HYDRATE_DELAY_MS: '3600000' })
  await rig.indexer().index([late])
  await waiting.stop()
  expect(await rig.query('select cursor from fetch_planner')).toEqual([{ cursor: 0 }])
  rig.hydrator()
  await complete()
  expect(fetches).toEqual([])
})

test('"not found" is remembered for a while, and the same record is fetched again after that', async () => {
  const { rig, network, fetches, oldPost, oldProfile, like, complete } = await latecomer()
  const author = network.createAccount()
  const posts = ['one', 'two', 'three'].map((text) => oldPost(author, text))
  const likeNext = async () => {
    like(posts.pop())
    await complete()
    return fetches.filter((rkey) => rkey === 'self').length
  }
  rig.hydrator()
  // The author's profile and the fan's, neither of which exists.
  expect(await likeNext()).toBe(2)
  oldProfile(author, 'Author')
  expect(await likeNext()).toBe(2)
  await rig.query(`update fetch_request set due_at = due_at - interval '1 day'`)
  expect(await likeNext()).toBe(4)
  expect(await rig.query('select display_name from profiles')).toEqual([{ display_name: 'Author' }])
})

test('a fetched record is ordered by its rev like any other', async () => {
  const { rig, network, oldPost, like, texts, complete } = await latecomer()
  const author = network.createAccount()
  const created = oldPost(author, 'first')
  const edit = (text) =>
    unannounced(network, () =>
      network.commit(author, {
        path: pathOf(created),
        record: { $type: POST, text, createdAt: network.now() },
      }),
    )
  edit('second')
  like(created)
  rig.hydrator()
  await complete()
  await rig.indexer().index([created])
  expect(await texts()).toEqual(['second'])
  await rig.indexer().index([edit('third')])
  expect(await texts()).toEqual(['third'])
})

test.each([
  ['signed with another key', /signature/, true],
  ["from another account's repo", /repo of/, false],
])(
  'a proof %s is refused, fails for good, and can be listed and retried',
  async (_name, reason, claimsAuthor) => {
    const { rig, network, oldPost, like, texts } = await latecomer()
    const [author, other] = [network.createAccount(), network.createAccount()]
    const post = oldPost(author, 'true')
    const forger = new Repo((claimsAuthor ? author : other).did, other.repo.key)
    forger.commit(
      [{ path: pathOf(post), record: { $type: POST, text: 'forged', createdAt: network.now() } }],
      network.nextTid(),
    )
    rig.sandbox.intercept = ({ search }) =>
      search.includes('feed.post') ? { status: 200, body: forger.prove(pathOf(post)) } : undefined
    like(post)
    rig.hydrator()
    await until(
      'it has failed once',
      async () =>
        (
          await rig.query(
            `update fetch_request set attempts = 9, due_at = now(), version = version + 1 where path like '%post%' and attempts > 0 returning id`,
          )
        ).length,
    )
    await until('it fails for good', async () => (await rig.status()).jobs.failed === 1)
    expect(await texts()).toEqual([])
    expect(JSON.parse((await runSkyweir(['jobs', '--json'], rig.env)).stdout)).toMatchObject([
      { subject: post.uri, error: expect.stringMatching(reason) },
    ])

    rig.sandbox.intercept = () => undefined
    expect((await runSkyweir(['jobs', 'retry'], rig.env)).stdout).toBe('1 will be tried again.\n')
    await rig.fetched()
    expect(await texts()).toEqual(['true'])
  },
)

test('the queue is bounded and counts what it sheds, and what could not be fetched for a caller goes first', async () => {
  const { rig, network, fan, fetches, oldPost, like } = await latecomer()
  network.commit(fan, { path: `${PROFILE}/self`, record: { $type: PROFILE } })
  for (let i = 0; i < 30; i++) like(oldPost(fan, 'liked'))
  const asked = oldPost(fan, 'asked')
  await rig.settled()
  const settings = parseSettings({ HYDRATE_MAX_WAITING: '20', HYDRATE_DELAY_MS: '0' })
  const metrics = fetchMetrics(new Registry())
  await new FetchPlanner(rig.db, settings, metrics).advance()
  expect([(await rig.status()).jobs.records, (await metrics.shed.get()).values[0].value]).toEqual([20, 10])

  const agent = await rig.api({ HYDRATE_MAX_WAITING: '20' })
  const { intercept } = rig.sandbox
  rig.sandbox.intercept = () => ({ status: 500, body: {} })
  expect((await agent.getPosts({ uris: [asked.uri] })).data.posts).toEqual([])
  await until('the miss is wanted', async () => (await rig.status()).jobs.records === 21)
  rig.sandbox.intercept = intercept
  rig.hydrator({ HOST_LIMITS: '{"*": {"concurrency": 1}}' })
  await until('one is fetched', () => fetches.length)
  expect(asked.uri).toContain(fetches[0])
})

test('a document whose PDS has an impossibly long name holds up no other fetch', async () => {
  const { rig, network, oldPost, like, texts, complete } = await latecomer()
  const [odd, well] = [network.createAccount(), network.createAccount()]
  odd.pds = `http://${Array.from({ length: 400 }, () => network.random.bytes().toString('hex').slice(0, 60)).join('.')}.localhost`
  like(oldPost(odd, 'odd'))
  like(oldPost(well, 'well'))
  rig.hydrator()
  await complete()
  expect(await texts()).toEqual(['well'])
})

test('with HYDRATE=off nothing is fetched', async () => {
  const { rig, network, fetches, oldPost, like, complete } = await latecomer()
  const post = oldPost(network.createAccount(), 'missing')
  like(post)
  rig.hydrator({ HYDRATE: 'off' })
  await (await rig.api({ HYDRATE: 'off' })).getPosts({ uris: [post.uri] })
  await complete()
  expect([fetches, await rig.query('select from fetch_request')]).toEqual([[], []])
})

test('a dead host, a silent one and an exhausted one delay no other, and waiting uses no attempt', async () => {
  const { rig, network, oldPost, like, texts } = await latecomer()
  const [dead, silent, throttled, well] = [1, 2, 3, 4].map(() => network.createAccount())
  dead.pds = `http://127.0.0.1:${await freePort()}`
  await using hanging = await servePds(network, [silent])
  hanging.intercept = () => new Promise(() => {})
  const limits = fixedWindow(3, 600)
  await using _limited = await servePds(network, [throttled], limits)
  for (const [account, count] of [
    [dead, 300],
    [silent, 300],
    [throttled, 300],
    [well, 40],
  ]) {
    for (let i = 0; i < count; i++) like(oldPost(account, account === well ? 'well' : 'other'))
  }
  await rig.settled()
  rig.hydrator()
  await until(
    "the well host's posts are in",
    async () => (await texts()).filter((text) => text === 'well').length === 40,
  )
  await until('the budget is spent', () => limits.windows[0]?.count === 3)
  expect(
    await rig.query(
      `select from fetch_request join actor on actor.id = fetch_request.actor where did = $1 and attempts > 0 and state = 'waiting'`,
      [throttled.did],
    ),
  ).toEqual([])
  expect((await rig.status()).jobs.records).toBeGreaterThan(890)
  expect(limits.rejected()).toBe(0)
})

test('after an HTML 429 the job is kept; and FLUSHALL with jobs waiting loses none', async () => {
  const folder = temporaryFolder()
  const server = await startRedis(folder.path, await freePort(), 'secret', createLog('silent'))
  onTestFinished(() => stopRedis(server).then(folder[Symbol.dispose]))
  const { rig, network, oldPost, like, texts } = await latecomer({ REDIS_URL: redisUrl(server, 'secret') })
  const author = network.createAccount()
  await using pds = await servePds(network, [author], fixedWindow(3000, 300))
  const { intercept } = pds
  let isBlocked = true
  pds.intercept = (url) =>
    isBlocked && pds.requests > 1
      ? { status: 429, body: Buffer.from('<html>'), headers: { 'retry-after': '3000' } }
      : intercept(url)
  for (let i = 0; i < 25; i++) like(oldPost(author, 'hello'))
  const hydrator = rig.hydrator()
  const { redis, key } = rig.stream
  await until('it is throttled', () => hydrator.metric('skyweir_limiter_throttled_total'))
  await until('jobs wait in Redis', () => redis.zcard(`${key}:jobs:records:delayed`))
  expect(await rig.query(`select from fetch_request where attempts > 0 and state = 'waiting'`)).toEqual([])

  isBlocked = false
  await redis.flushall()
  await rig.fetched()
  expect(await texts()).toHaveLength(25)
})

test.each(['deactivated', 'deleted'])(
  'when an account moves, its old PDS\'s late "%s" is overruled by its new one',
  async (status) => {
    const { rig, network, texts, complete } = await latecomer()
    const [mover, leaver, sanctioned] = [1, 2, 3].map(() => network.createAccount())
    for (const account of [mover, leaver, sanctioned]) network.create(account, POST, { text: account.handle })
    rig.hydrator()
    await complete()
    await using _new = await servePds(network, [mover])
    rig.sandbox.intercept = ({ pathname, searchParams }) =>
      pathname.includes('.sync.') && searchParams.get('did') === mover.did
        ? { status: 400, body: { error: 'RepoDeactivated' } }
        : undefined
    network.setStatus(mover, null)
    network.emit('#account', { did: mover.did, active: false, status })
    network.setStatus(leaver, status)
    network.emit('#account', { did: sanctioned.did, active: false, status: 'takendown' })
    await complete()
    expect(await texts()).toEqual([mover.handle])
  },
)

test('an account whose deletion is applied after its return is backfilled all the same', async () => {
  const rig = await createRig()
  const { network } = rig
  const { index } = rig.indexer()
  const account = network.createAccount()
  await index([network.create(account, POST, { text: 'moved with it' })])
  const [deleted, returned] = [network.setStatus(account, 'deleted'), network.setStatus(account, null)]
  await index([returned])
  rig.hydrator()
  await rig.fetched()
  await index([deleted])
  await rig.fetched()
  expect(await rig.query('select text from posts')).toEqual([{ text: 'moved with it' }])
})
