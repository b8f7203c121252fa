import { Repo } from '@skyweir/sandbox'
import { updateFilter } from '@skyweir/scope'
import { expect, test } from 'vitest'
import { caller, community, POST, quoting, REPOST } from './support/community.ts'
import { startHost } from './support/host.ts'
import { lateIndex } from './support/late.ts'
import { ref } from './support/rig.ts'
import { until } from './support/until.ts'
import { callXrpc } from './support/xrpc.ts'

// So long that no answer is cut short by a busy machine. A call returns as soon as its fetches end.
const PATIENT = { HYDRATE_WAIT_MS: '20000' }
const named = ({ did, handle }, displayName) => ({ did, handle, displayName })
const nobodies = (count, from = 0) =>
  Array.from({ length: count }, (_, index) => `did:plc:${`${from + index}`.padStart(24, 'z')}`)
const rule = (name, fields = {}) => ({ $type: `app.bsky.feed.threadgate#${name}Rule`, ...fields })

test('a handle and a profile are served by the first call, and a handle that is only claimed is not', async () => {
  const { agent, network, call, person, put, asked } = await lateIndex(PATIENT)
  const [ash, birch, cedar, liar] = ['Ash', 'Birch', 'Cedar', 'Liar'].map(person)
  const bare = network.createAccount()
  put(bare, POST, 'one', { text: 'no profile' })
  network.handles.set('points-at-ash.test', ash.did)
  liar.handle = birch.handle

  expect((await call(undefined, 'actor.getProfile', { actor: ash.handle.toUpperCase() })).body).toMatchObject(
    named(ash, 'Ash'),
  )
  expect((await agent.resolveHandle({ handle: birch.handle })).data.did).toBe(birch.did)
  expect((await call(undefined, 'actor.searchActors', { q: `@${cedar.handle}` })).body.actors).toMatchObject([
    named(cedar, 'Cedar'),
  ])
  const actors = [bare.handle, liar.did, 'points-at-ash.test', 'nobody.test']
  const { profiles } = (await call(undefined, 'actor.getProfiles', { actors })).body
  expect(profiles.map(({ did, handle }) => [did, handle])).toEqual([
    [bare.did, bare.handle],
    [liar.did, 'handle.invalid'],
  ])
  expect(asked('resolveHandle', ash.handle)).toHaveLength(1)

  const before = asked().length
  expect((await call(undefined, 'actor.getProfiles', { actors })).body.profiles).toEqual(profiles)
  expect(asked().slice(before)).toEqual([])
})

test('a thread comes with its parents, quotes, embeds and gates', async () => {
  const { network, call, person, post, reply, gate, list, put } = await lateIndex(PATIENT)
  const [op, other, quoter, viewer] = ['Op', 'Other', 'Quoter', 'Viewer'].map(person)
  const feed = put(quoter, 'app.bsky.feed.generator', 'best', {
    did: 'did:web:feeds.test',
    displayName: 'Best',
  })
  const quoted = post(quoter, 'quoted', { embed: quoting(feed) })
  gate(quoter, quoted, 'postgate', { embeddingRules: [] })
  const root = post(op, 'root', { embed: quoting(quoted) })
  gate(op, root, 'postgate', { embeddingRules: [{ $type: 'app.bsky.feed.postgate#disableRule' }] })
  const allowed = list(op, [quoter])
  network.create(op, 'app.bsky.graph.follow', { subject: other.did })
  gate(op, root, 'threadgate', { allow: [rule('following'), rule('list', { list: allowed.uri })] })
  let last = root
  for (let depth = 1; depth <= 9; depth++)
    last = reply([op, other, quoter][depth % 3], `${depth}`, root, last)
  const refused = reply(viewer, 'refused', root)

  const { thread, threadgate } = (await call(viewer, 'unspecced.getPostThreadV2', { anchor: last.uri })).body
  expect(thread.map(({ value }) => value.post.record.text)).toEqual(['root', ...'123456789'])
  expect(
    new Set(thread.map(({ value }) => `${value.post.author.handle} ${value.post.author.displayName}`)),
  ).toEqual(new Set([`${op.handle} Op`, `${other.handle} Other`, `${quoter.handle} Quoter`]))
  expect(threadgate.lists).toMatchObject([{ uri: allowed.uri, listItemCount: 1 }])
  expect(thread[0].value.post).toMatchObject({
    viewer: { replyDisabled: true, embeddingDisabled: true },
    embed: { record: { value: { text: 'quoted' }, embeds: [{ record: { displayName: 'Best' } }] } },
  })
  // Those whom the gate lets in by an old follow or list item are shown, and it still keeps the others out.
  expect((await call(viewer, 'feed.getPosts', { uris: [refused.uri] })).body.posts).toHaveLength(1)
  const { replies } = (await call(undefined, 'feed.getPostThread', { uri: root.uri, depth: 1 })).body.thread
  expect(replies.map(({ post }) => post.record.text)).toEqual(['1'])
})

test('feeds, lists, starter packs and labelers are served by the first call of each method', async () => {
  const { agent, network, call, person, list, put, asked } = await lateIndex(PATIENT)
  const members = ['One', 'Two', 'Three'].map(person)
  const fresh = () => {
    const owner = person('Owner')
    const feed = put(owner, 'app.bsky.feed.generator', 'best', {
      did: 'did:web:feeds.test',
      displayName: 'Best',
    })
    const own = list(owner, members)
    list(owner, members.slice(1))
    const pack = network.create(owner, 'app.bsky.graph.starterpack', {
      name: 'Pack',
      list: own.uri,
      feeds: [{ uri: feed.uri }],
    })
    put(owner, 'app.bsky.labeler.service', 'self', { policies: { labelValues: ['spam'] } })
    const byHandle = ({ uri }) => uri.replace(owner.did, owner.handle)
    return { owner, feed: byHandle(feed), list: byHandle(own), pack: byHandle(pack) }
  }
  const creator = { displayName: 'Owner', handle: expect.stringMatching(/sandbox/) }
  const items = members.map(({ handle }) => ({ subject: { handle } })).reverse()
  const cases = {
    'feed.getFeedGenerators': ({ feed }) => [
      { feeds: [feed] },
      { feeds: [{ displayName: 'Best', creator }] },
    ],
    'feed.getActorFeeds': ({ owner }) => [
      { actor: owner.handle },
      { feeds: [{ displayName: 'Best', creator }] },
    ],
    'graph.getList': ({ list }) => [{ list }, { list: { creator, listItemCount: 3 }, items }],
    'graph.getLists': ({ owner }) => [{ actor: owner.did }, { lists: [{ creator }, { creator }] }],
    'graph.getStarterPacks': ({ pack }) => [{ uris: [pack] }, { starterPacks: [{ creator }] }],
    'graph.getActorStarterPacks': ({ owner }) => [{ actor: owner.did }, { starterPacks: [{ creator }] }],
    'graph.getStarterPack': ({ pack }) => [
      { starterPack: pack },
      {
        starterPack: {
          creator,
          list: { listItemCount: 3 },
          listItemsSample: items,
          feeds: [{ displayName: 'Best' }],
        },
      },
    ],
    'labeler.getServices': ({ owner }) => [
      { dids: [owner.did], detailed: true },
      { views: [{ creator, policies: { labelValues: ['spam'] } }] },
    ],
  }
  for (const [method, make] of Object.entries(cases)) {
    const [params, expected] = make(fresh())
    expect((await call(undefined, method, params)).body, method).toMatchObject(expected)
  }
  const params = { repo: fresh().owner.handle, collection: 'app.bsky.feed.generator', rkey: 'best' }
  expect((await agent.com.atproto.repo.getRecord(params)).data.value.displayName).toBe('Best')
  expect(asked('getRepo?')).toEqual([])
})

test('a long list is taken from one export, of which nothing else is kept, and muting it holds at once', async () => {
  const { rig, call, person, post, list, asked } = await lateIndex(PATIENT)
  const [owner, viewer, pest] = ['Owner', 'Viewer', 'Pest'].map(person)
  post(owner, 'not wanted')
  const long = list(owner, [pest, ...nobodies(120).map((did) => ({ did }))], 'modlist')
  list(owner, [viewer])

  await call(viewer, 'graph.muteActorList', { list: long.uri })
  const { viewer: state } = (await call(viewer, 'actor.getProfile', { actor: pest.did })).body
  expect(state).toMatchObject({ muted: true, mutedByList: { uri: long.uri, listItemCount: 121 } })
  const counts = `select collection, count(*)::int from records where did = $1 and rkey <> 'self' group by 1 order by 1`
  expect(await rig.query(counts, [owner.did])).toEqual([
    { collection: 'app.bsky.graph.list', count: 1 },
    { collection: 'app.bsky.graph.listitem', count: 121 },
  ])
  // That the items are there is known to every process.
  await caller(await rig.api())(undefined, 'feed.getListFeed', { list: long.uri })
  expect(asked('getRepo?')).toHaveLength(1)
})

test("a generator's posts are fetched for its first page, and its extra fields are passed on", async () => {
  const { rig, network, call, person, post, reply, put } = await lateIndex(PATIENT)
  const [owner, ash, birch] = ['Owner', 'Ash', 'Birch'].map(person)
  const root = post(ash, 'root')
  const [answer, liked] = [reply(birch, 'answer', root), post(ash, 'liked')]
  const repost = network.create(birch, REPOST, { subject: ref(liked) })
  const reason = { $type: 'app.bsky.feed.defs#skeletonReasonRepost', repost: repost.uri }
  let calls = 0
  const host = await startHost((response) => {
    calls++
    response.end(
      JSON.stringify({
        feed: [{ post: answer.uri }, { post: liked.uri, reason }, { post: `${root.uri}x` }],
        mood: 'calm',
      }),
    )
  })
  const did = 'did:plc:generator'
  const service = [{ id: '#bsky_fg', type: 'BskyFeedGenerator', serviceEndpoint: host.url }]
  rig.sandbox.intercept = ({ pathname }) =>
    pathname.endsWith(did) ? { status: 200, body: { id: did, service } } : undefined
  const feed = put(owner, 'app.bsky.feed.generator', 'best', { did, displayName: 'Best' })

  expect((await call(undefined, 'feed.getFeed', { feed: feed.uri })).body).toMatchObject({
    mood: 'calm',
    feed: [
      {
        post: { uri: answer.uri, author: named(birch, 'Birch') },
        reply: { parent: { record: { text: 'root' } } },
      },
      { post: { uri: liked.uri, author: named(ash, 'Ash') }, reason: { by: named(birch, 'Birch') } },
    ],
  })
  expect(calls).toBe(1)
})

test("a viewer gets a stranger's posts and reposts page by page, and meets an old block", async () => {
  const { network, call, person, post, reply, gate, asked } = await lateIndex(PATIENT)
  const [author, other, blocker, viewer] = ['Author', 'Other', 'Blocker', 'Viewer'].map(person)
  const elsewhere = post(other, 'elsewhere')
  const texts = Array.from({ length: 40 }, (_, index) => {
    reply(author, 'an answer', elsewhere)
    const made = post(author, `${index}`)
    if (index === 39) gate(author, made, 'threadgate', { allow: [] })
    return `${index}`
  })
  network.create(author, REPOST, { subject: ref(elsewhere) })
  network.create(blocker, 'app.bsky.graph.block', { subject: viewer.did })
  const ask = (caller, params) =>
    call(caller, 'feed.getAuthorFeed', {
      actor: author.handle,
      filter: 'posts_and_author_threads',
      limit: 25,
      ...params,
    })

  expect((await ask(undefined)).body.feed).toEqual([])
  expect(asked('listRecords')).toEqual([])
  const first = (await ask(viewer)).body
  expect(first.feed[1].post.viewer.replyDisabled).toBe(true)
  // Neighbours in the tree share their proofs.
  expect(asked('sync.getRecord', author.did).length).toBeLessThan(40)
  const second = (await ask(viewer, { cursor: first.cursor })).body
  expect([...first.feed, ...second.feed].map(({ post }) => post.record.text)).toEqual([
    'elsewhere',
    ...texts.reverse(),
  ])
  expect(second.cursor).toBeUndefined()
  expect((await ask(viewer, { actor: blocker.did })).body.error).toBe('BlockedByActor')
})

test('a forged proof or listing stores nothing', async () => {
  const { rig, network, call, person, post, host } = await lateIndex(PATIENT)
  const [victim, forger, viewer] = ['Victim', 'Forger', 'Viewer'].map(person)
  const real = post(victim, 'real')
  const path = real.uri.split('/').slice(3).join('/')
  const value = { $type: POST, text: 'forged', createdAt: network.now() }
  const forged = new Repo(victim.did, forger.repo.key)
  forged.commit([{ path: `${POST}/fake`, record: value }], network.nextTid())
  const pds = await host(victim)
  const honest = pds.intercept
  pds.intercept = (url) => {
    if (url.searchParams.get('rkey') === 'fake') return { status: 200, body: forged.prove(`${POST}/fake`) }
    if (url.searchParams.get('collection') !== POST || !url.pathname.endsWith('listRecords'))
      return honest(url)
    const records = [path, `${POST}/unproven`].map((key) => ({
      uri: `at://${victim.did}/${key}`,
      cid: real.cid,
      value,
    }))
    return { status: 200, body: { records } }
  }
  expect(
    (await call(undefined, 'feed.getPosts', { uris: [`at://${victim.did}/${POST}/fake`] })).body.posts,
  ).toEqual([])
  await call(viewer, 'feed.getAuthorFeed', { actor: victim.did })
  expect(await rig.query('select text from posts')).toEqual([{ text: 'real' }])
})

test('what does not exist leaves no row and is asked about once, and equal misses share a fetch', async () => {
  const { agent, call, person, post, asked, rows } = await lateIndex(PATIENT)
  const author = person('Author')
  for (const round of [0, 1, 2, 3, 0])
    expect(
      (await call(undefined, 'actor.getProfiles', { actors: nobodies(25, 25 * round) })).body.profiles,
    ).toEqual([])
  for (const actor of ['nobody.test', 'nobody.test', 'did:key:zzz', 'did:web:a:b'])
    expect((await call(undefined, 'feed.getAuthorFeed', { actor })).body.message).toBe('Profile not found')
  const missing = { repo: author.did, collection: POST, rkey: 'none' }
  for (const params of [missing, missing, { ...missing, repo: nobodies(1)[0] }])
    await expect(agent.com.atproto.repo.getRecord(params)).rejects.toThrow('Could not locate')
  await call(undefined, 'feed.getListFeed', { list: `at://${author.did}/app.bsky.graph.list/none` })
  expect([
    asked('/did:plc:zzz').length,
    asked('nobody.test').length,
    asked(POST, 'rkey=none').length,
  ]).toEqual([100, 1, 1])
  expect(await rows()).toBe(0)

  const { uri } = post(author, 'popular')
  const answers = await Promise.all(
    Array.from({ length: 20 }, () => call(undefined, 'feed.getPosts', { uris: [uri] })),
  )
  expect(answers.map(({ body }) => body.posts[0].author.displayName)).toEqual(Array(20).fill('Author'))
  expect([asked(`collection=${POST}&rkey=${uri.slice(-13)}`).length, asked('actor.profile').length]).toEqual([
    1, 1,
  ])
})

test('a miss counts against the rate limit, and a caller who has spent most of it can still read', async () => {
  const { call, person, asked } = await lateIndex({ ...PATIENT, API_RATE_LIMIT: '100/300' })
  const { did } = person('Known')
  const left = async (actors) => {
    const { headers, status } = await call(undefined, 'actor.getProfiles', { actors })
    expect(status).toBe(200)
    return Number(headers.get('ratelimit-remaining'))
  }
  expect([await left([did]), await left([did]), await left(nobodies(25))]).toEqual([98, 97, 71])
  for (const from of [100, 200, 300, 400]) await left(nobodies(25, from))
  expect(asked('/did:plc:zzz')).toHaveLength(74)
  expect(await left([did])).toBe(17)
})

test('with a host that hangs or fails the answer has what there is, and the hydrator brings the rest', async () => {
  const { rig, call, person, post, reply, host } = await lateIndex({ HYDRATE_WAIT_MS: '2500' })
  const [well, hanging, failing] = ['Well', 'Hanging', 'Failing'].map(person)
  const quoted = post(well, 'quoted')
  const uris = [
    post(well, 'well', { embed: quoting(quoted) }),
    post(hanging, 'hanging'),
    post(failing, 'failing'),
  ].map(({ uri }) => uri)
  const [slow, broken] = [await host(hanging), await host(failing)]
  const honest = slow.intercept
  const thaw = Promise.withResolvers()
  slow.intercept = (url) => thaw.promise.then(() => honest(url))
  broken.intercept = () => ({ status: 500, body: {} })

  const { posts } = (await call(undefined, 'feed.getPosts', { uris })).body
  expect(posts).toMatchObject([
    { record: { text: 'well' }, embed: { record: { value: { text: 'quoted' } } } },
  ])
  const parent = { uri: uris[1], cid: quoted.cid }
  const { thread } = (await call(undefined, 'feed.getPostThread', { uri: reply(well, 'answer', parent).uri }))
    .body
  expect(thread).toMatchObject({
    post: { record: { text: 'answer' }, author: named(well, 'Well') },
    parent: { notFound: true },
  })

  thaw.resolve()
  broken.intercept = honest
  rig.hydrator()
  await until(
    'all are stored',
    async () => (await rig.query('select from posts where uri = any($1)', [uris])).length === 3,
  )
})

test('nothing is fetched with HYDRATE=off, or of an excluded account or collection', async () => {
  const { rig, call, person, post, put, asked } = await lateIndex(PATIENT)
  const [author, excluded] = ['Author', 'Excluded'].map(person)
  const feed = put(author, 'app.bsky.feed.generator', 'best', {
    did: 'did:web:feeds.test',
    displayName: 'Best',
  })
  const off = caller(await rig.api({ HYDRATE: 'off' }))
  expect((await off(undefined, 'feed.getPosts', { uris: [post(author, 'off').uri] })).body.posts).toEqual([])
  expect((await off(undefined, 'actor.getProfile', { actor: author.handle })).status).toBe(400)
  expect(asked()).toEqual([])

  await updateFilter(rig.db, () => ({ excludes: [excluded.did, 'app.bsky.feed.generator'] }))
  expect((await call(undefined, 'feed.getPosts', { uris: [post(excluded, 'no').uri] })).body.posts).toEqual(
    [],
  )
  expect((await call(undefined, 'actor.getProfile', { actor: excluded.handle })).status).toBe(400)
  expect((await call(undefined, 'feed.getFeedGenerators', { feeds: [feed.uri] })).body.feeds).toEqual([])
  expect([...asked(excluded.did), ...asked('generator')]).toEqual([])
})

test('an index that has seen it all asks nobody', async () => {
  const { rig, agent, call, post, reply, remove, a, b } = await community()
  const root = post(a, 'root')
  const { uri } = reply(b, 'answer', root)
  remove(a, root)
  await rig.settled()
  const before = rig.sandbox.requests
  expect((await call(a, 'feed.getPostThread', { uri })).body.thread.parent.notFound).toBe(true)
  expect((await call(a, 'feed.getAuthorFeed', { actor: b.handle })).body.feed).toHaveLength(1)
  expect((await call(a, 'graph.getLists', { actor: b.handle })).body.lists).toEqual([])
  expect(rig.sandbox.requests).toBe(before)
  expect((await callXrpc(agent.serviceUrl, '_health')).body.version).toMatch(/^\d+\.\d+\.\d+/)
})
