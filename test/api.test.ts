import { expect, test } from 'vitest'
import { community, FOLLOW, image, images, LIKE, POST, quoting, REPOST } from './support/community.ts'
import { createRig, pathOf, ref } from './support/rig.ts'

async function allPages(call, key) {
  const items = []
  let cursor
  do {
    const { data } = await call({ limit: 3, cursor })
    expect(data[key].length).toBeGreaterThan(0)
    items.push(...data[key])
    cursor = data.cursor
  } while (cursor)
  return items
}

test('profiles have their counts, and are found by DID or handle', async () => {
  const { rig, network, agent, post, a, b, c } = await community()
  network.commit(a, {
    path: 'app.bsky.actor.profile/self',
    record: { $type: 'app.bsky.actor.profile', displayName: 'A', description: 'about' },
  })
  post(a, 'hello')
  network.create(a, FOLLOW, { subject: b.did })
  for (const follower of [b, c]) network.create(follower, FOLLOW, { subject: a.did })
  await rig.settled()
  const expected = {
    did: a.did,
    handle: a.handle,
    displayName: 'A',
    description: 'about',
    followersCount: 2,
    followsCount: 1,
    postsCount: 1,
  }
  expect((await agent.getProfile({ actor: a.handle })).data).toMatchObject(expected)
  const { profiles } = (await agent.getProfiles({ actors: [c.did, 'nobody.sandbox.test', a.handle] })).data
  expect(profiles).toMatchObject([{ did: c.did, followsCount: 1 }, expected])
})

test('every list gives each item once, newest first, across pages and through ties', async () => {
  const { rig, network, agent, post, a } = await community()
  const made = post(a, 'hello')
  const fans = Array.from({ length: 9 }, () => network.createAccount())
  for (const [i, fan] of fans.entries()) {
    const createdAt = `2020-01-0${i < 7 ? 1 : i}T00:00:00.000Z`
    for (const collection of [LIKE, LIKE, REPOST])
      network.create(fan, collection, { subject: ref(made), createdAt })
    network.create(fan, FOLLOW, { subject: a.did, createdAt })
    network.create(a, FOLLOW, { subject: fan.did, createdAt })
  }
  await rig.settled()
  const lists = [
    (await allPages((page) => agent.getLikes({ uri: made.uri, ...page }), 'likes')).map((like) => like.actor),
    await allPages(
      (page) => agent.getRepostedBy({ uri: made.uri.replace(a.did, a.handle), ...page }),
      'repostedBy',
    ),
    await allPages((page) => agent.getFollowers({ actor: a.did, ...page }), 'followers'),
    await allPages((page) => agent.getFollows({ actor: a.handle, ...page }), 'follows'),
  ]
  for (const list of lists) {
    const handles = list.map((actor) => actor.handle)
    expect(handles.slice(0, 2)).toEqual([fans[8].handle, fans[7].handle])
    expect(handles.toSorted()).toEqual(fans.map((fan) => fan.handle).sort())
  }
})

test('listRecords pages by key in both directions, and describeRepo lists the collections in use', async () => {
  const { rig, network, agent, post, a, b } = await community()
  const subject = ref(post(b, 'hello'))
  const likes = [1, 2, 3, 4, 5, 6, 7].map((i) =>
    network.create(a, LIKE, { subject, ...(i % 2 && { extra: i }) }),
  )
  likes.push(
    network.commit(a, {
      path: `${LIKE}/custom-key`,
      record: { $type: LIKE, subject, createdAt: network.now() },
    }),
  )
  network.commit(a, { path: pathOf(likes.splice(2, 1)[0]), record: null })
  network.commit(a, { path: pathOf(post(a, 'deleted')), record: null })
  network.create(a, 'com.example.note', {})
  await rig.settled()

  const { repo } = agent.com.atproto
  const list = (reverse) =>
    allPages((page) => repo.listRecords({ repo: a.handle, collection: LIKE, reverse, ...page }), 'records')
  expect((await list(true)).map(ref)).toEqual(likes.map(ref))
  expect((await list(false)).map(ref)).toEqual(likes.toReversed().map(ref))
  expect((await repo.listRecords({ repo: a.did, collection: 'com.example.unheard' })).data).toEqual({
    records: [],
  })
  expect((await repo.describeRepo({ repo: a.did })).data).toEqual({
    did: a.did,
    handle: a.handle,
    handleIsCorrect: true,
    didDoc: network.didDocument(a, rig.sandbox.url),
    collections: [LIKE, 'com.example.note'],
  })
  const key = { repo: a.did, collection: LIKE, rkey: 'custom-key' }
  expect((await repo.getRecord({ ...key, cid: likes.at(-1).cid })).data.uri).toBe(likes.at(-1).uri)
  await expect(repo.getRecord({ ...key, cid: subject.cid })).rejects.toMatchObject({
    error: 'RecordNotFound',
  })
})

test('an author feed has posts, reposts, reply context and a pin, and can be filtered', async () => {
  const { rig, network, agent, post, reply, a, b, c } = await community()
  const root = post(c, 'root')
  const theirs = reply(b, 'theirs', root)
  const own = post(a, 'own')
  reply(a, 'own thread', own)
  reply(a, 'answer', root, theirs)
  post(a, 'picture', { embed: images })
  post(a, 'film', { embed: { $type: 'app.bsky.embed.video', video: image } })
  network.create(a, REPOST, { subject: ref(root) })
  network.create(a, REPOST, { subject: { uri: `at://${b.did}/${POST}/unseen`, cid: root.cid } })
  network.commit(a, {
    path: 'app.bsky.actor.profile/self',
    record: { $type: 'app.bsky.actor.profile', pinnedPost: ref(own) },
  })
  await rig.settled()

  const feed = (params) =>
    allPages((page) => agent.getAuthorFeed({ actor: a.did, ...params, ...page }), 'feed')
  const texts = async (params) => (await feed(params)).map((item) => item.post.record.text)
  const all = await feed({})
  expect(all.find((item) => item.reason)).toMatchObject({
    post: { uri: root.uri },
    reason: { by: { did: a.did } },
  })
  expect(all.find((item) => item.post.record.text === 'answer').reply).toMatchObject({
    root: { uri: root.uri },
    parent: { uri: theirs.uri },
    grandparentAuthor: { did: c.did },
  })
  expect(await texts({})).toEqual(['root', 'film', 'picture', 'answer', 'own thread', 'own'])
  expect(await texts({ filter: 'posts_no_replies' })).toEqual(['root', 'film', 'picture', 'own'])
  expect(await texts({ filter: 'posts_and_author_threads' })).toEqual([
    'root',
    'film',
    'picture',
    'own thread',
    'own',
  ])
  expect(await texts({ filter: 'posts_with_media' })).toEqual(['picture'])
  expect(await texts({ filter: 'posts_with_video' })).toEqual(['film'])
  const pinned = (await agent.getAuthorFeed({ actor: a.did, includePins: true })).data.feed
  expect(pinned.map((item) => item.post.record.text)).toEqual([
    'own',
    'root',
    'film',
    'picture',
    'answer',
    'own thread',
  ])
  expect(pinned[0].reason.$type).toBe('app.bsky.feed.defs#reasonPin')
})

test('posts show their embeds, quotes two deep, and a quote that is gone', async () => {
  const { rig, network, agent, post, a, b } = await community()
  const gone = post(a, 'gone')
  const inner = post(a, 'inner', { embed: quoting(gone) })
  const middle = post(b, 'middle', {
    embed: { $type: 'app.bsky.embed.recordWithMedia', record: quoting(inner), media: images },
  })
  const outer = post(a, 'outer', { embed: quoting(middle) })
  const link = post(a, 'link', {
    embed: {
      $type: 'app.bsky.embed.external',
      external: { uri: 'https://example.com', title: 'T', description: '', thumb: image },
    },
  })
  const gallery = post(a, 'gallery', {
    embed: {
      $type: 'app.bsky.embed.gallery',
      items: [
        { $type: 'app.bsky.embed.gallery#image', image, alt: '', aspectRatio: { width: 1, height: 1 } },
        { $type: 'com.example.item' },
      ],
    },
  })
  const strange = post(a, 'strange', { embed: { $type: 'com.example.embed' } })
  network.commit(a, { path: pathOf(gone), record: null })
  await rig.settled()

  const blob = expect.stringMatching(/^http:\/\/localhost:\d+\/img\/feed_\w+\/plain\/did:/)
  const { posts } = (
    await agent.getPosts({ uris: [outer, gone, inner, link, gallery, strange].map(({ uri }) => uri) })
  ).data
  expect(posts).toMatchObject([
    {
      embed: {
        record: {
          uri: middle.uri,
          quoteCount: 1,
          embeds: [
            {
              media: { images: [{ alt: 'a weir', thumb: blob }] },
              record: { record: { uri: inner.uri } },
            },
          ],
        },
      },
    },
    { embed: { record: { uri: gone.uri, notFound: true } } },
    { embed: { external: { title: 'T', thumb: blob } } },
    { embed: { items: [{ fullsize: blob }] } },
    { uri: strange.uri },
  ])
})

test('a thread has parents and replies to the depth asked, and marks a parent that is missing', async () => {
  const { rig, network, agent, post, reply, a, b } = await community()
  const root = post(a, 'root')
  const one = reply(b, 'one', root)
  const two = reply(a, 'two', root, one)
  const older = reply(b, 'older', root, two)
  reply(b, 'newer', root, two)
  reply(a, 'deepest', root, older)
  network.commit(a, { path: pathOf(root), record: null })
  await rig.settled()

  const thread = async (params) => (await agent.getPostThread({ uri: two.uri, ...params })).data.thread
  const text = (text) => ({ post: { record: { text } } })
  expect(await thread({})).toMatchObject({
    post: { uri: two.uri, replyCount: 2 },
    parent: { ...text('one'), parent: { uri: root.uri, notFound: true } },
    replies: [
      { ...text('newer'), replies: [] },
      { ...text('older'), replies: [text('deepest')] },
    ],
  })
  const shallow = await thread({ depth: 1, parentHeight: 1 })
  expect([shallow.parent.parent, shallow.replies[1].replies]).toEqual([undefined, undefined])
  await expect(thread({ uri: root.uri })).rejects.toMatchObject({ error: 'NotFound' })
})

test('posts that reply to each other in a loop make a finite thread', async () => {
  const { rig, network, agent, post, a } = await community()
  const { cid } = post(a, 'any')
  const at = (rkey) => ({ uri: `at://${a.did}/${POST}/${rkey}`, cid })
  for (const [rkey, parent] of ['xy', 'yx']) {
    network.commit(a, {
      path: `${POST}/${rkey}`,
      record: {
        $type: POST,
        text: rkey,
        createdAt: network.now(),
        reply: { root: at('root'), parent: at(parent) },
      },
    })
  }
  await rig.settled()
  const { thread } = (await agent.getPostThread({ uri: at('x').uri, depth: 1000, parentHeight: 1000 })).data
  expect(thread).toMatchObject({ parent: { post: { uri: at('y').uri } }, replies: [{ replies: [] }] })
  expect(thread.parent.parent).toBeUndefined()
})

test.each([
  ['deactivated', 'AccountDeactivated', 'RepoDeactivated'],
  ['takendown', 'AccountTakedown', 'RepoTakendown'],
  ['a-new-status', 'AccountDeactivated', 'RepoNotFound'],
])(
  'an account that is %s is hidden everywhere, and comes back whole',
  async (status, actorError, repoError) => {
    const { rig, network, agent, post, reply, a, b } = await community()
    const mine = post(b, 'visible')
    const hidden = reply(a, 'hidden', mine)
    const quote = post(b, 'quote', { embed: quoting(hidden) })
    network.create(a, LIKE, { subject: ref(mine) })
    network.create(b, REPOST, { subject: ref(hidden) })
    network.create(a, FOLLOW, { subject: b.did })
    network.create(b, FOLLOW, { subject: a.did })
    const seen = async () => [
      (await agent.getPosts({ uris: [hidden.uri] })).data.posts.length,
      (await agent.getProfiles({ actors: [a.did] })).data.profiles.length,
      (await agent.getPostThread({ uri: mine.uri })).data.thread.replies.length,
      (await agent.getLikes({ uri: mine.uri })).data.likes.length,
      (await agent.getFollowers({ actor: b.did })).data.followers.length,
      (await agent.getFollows({ actor: b.did })).data.follows.length,
      (await agent.getAuthorFeed({ actor: b.did })).data.feed.filter((item) => item.reason).length,
      Number(!(await agent.getPosts({ uris: [quote.uri] })).data.posts[0].embed.record.notFound),
    ]
    network.setStatus(a, status)
    await rig.settled()
    expect(await seen()).toEqual(Array(8).fill(0))
    const { repo } = agent.com.atproto
    await expect(agent.getProfile({ actor: a.did })).rejects.toMatchObject({ error: actorError })
    await expect(agent.getAuthorFeed({ actor: a.did })).rejects.toThrow('Profile not found')
    await expect(repo.listRecords({ repo: a.did, collection: POST })).rejects.toMatchObject({
      error: repoError,
    })
    await expect(
      repo.getRecord({ repo: a.did, collection: POST, rkey: hidden.uri.split('/').at(-1) }),
    ).rejects.toMatchObject({ error: 'RecordNotFound' })
    network.setStatus(a, null)
    await rig.settled()
    expect(await seen()).toEqual(Array(8).fill(1))
  },
)

test('a bad request gets an XRPC error that names the cause, with CORS headers', async () => {
  const agent = await (await createRig()).api()
  const call = async (path, init?) => {
    const response = await fetch(new URL(`/xrpc/${path}`, agent.serviceUrl), init)
    expect(response.headers.get('access-control-allow-origin')).toBe('*')
    const { error, message } = await response.json()
    return `${response.status} ${error}: ${message}`
  }
  const feed = 'app.bsky.feed.getAuthorFeed?actor=did:plc:abc'
  const cases = [
    ['app.bsky.actor.getProfile', /^400 InvalidRequest: .*"actor"/],
    ['app.bsky.actor.getProfile?actor=not%20valid', /^400 InvalidRequest: actor must be/],
    ['app.bsky.actor.getProfile?actor=a.test&actor=b.test', /^400 InvalidRequest: actor must be given once/],
    ['app.bsky.actor.getProfile?actor=did:plc:abc', /^400 InvalidRequest: Profile not found/],
    [`app.bsky.actor.getProfiles?${'actors=a.test&'.repeat(26)}`, /^400 InvalidRequest: actors .* 25/],
    [`${feed}&limit=101`, /^400 InvalidRequest: limit .* 100/],
    [`${feed}&limit=1.5`, /^400 InvalidRequest: limit must be an integer/],
    [`${feed}&includePins=yes`, /^400 InvalidRequest: includePins must be a boolean/],
    [`${feed}&cursor=1;drop`, /^400 InvalidRequest: cursor/],
    [`${feed}&filter=%00`, /^400 InvalidRequest: filter/],
    [
      'com.atproto.repo.listRecords?repo=did:plc:abc&collection=a.b.c&cursor=%20',
      /^400 InvalidRequest: cursor/,
    ],
    ['app.bsky.feed.getPostThread?uri=https://example.com', /^400 InvalidRequest: uri/],
    ['app.bsky.feed.getPostThread?uri=at://did:plc:abc', /^400 NotFound/],
    ['com.example.unknown', /^501 MethodNotImplemented/],
    ['app.bsky.video.getUploadLimits', /^501 MethodNotImplemented: .*video service/],
    ['app.bsky.graph.muteActor', /^400 InvalidRequest: .* use POST/],
  ]
  for (const [path, expected] of cases) expect(await call(path)).toMatch(expected)
  expect(await call(feed, { method: 'POST', body: '{' })).toMatch(/^400 InvalidRequest: .* use GET/)

  const headers = {
    origin: 'https://example.com',
    'access-control-request-method': 'GET',
    'access-control-request-headers': 'atproto-accept-labelers',
  }
  const preflight = await fetch(new URL(`/xrpc/${feed}`, agent.serviceUrl), { method: 'OPTIONS', headers })
  expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([
    204,
    'atproto-accept-labelers',
  ])
})
