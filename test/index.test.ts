import { lexToJson } from '@atproto/api'
import { isValidDatetime } from '@atproto/syntax'
import { recordCid } from '@skyweir/protocol'
import { expect, test } from 'vitest'
import { modelOf } from './support/model.ts'
import { createRig, pathOf, ref } from './support/rig.ts'

const POST = 'app.bsky.feed.post'
const LIKE = 'app.bsky.feed.like'
const FOLLOW = 'app.bsky.graph.follow'
const BLOB_CID = 'bafkreiccldh766hwcnuxnf2wh6jgzepf2nlu2lvcllt63eww5p6chi4ity'

async function twoAccounts() {
  const rig = await createRig()
  const { network } = rig
  const indexer = rig.indexer()
  const agent = await rig.api()
  return {
    rig,
    network,
    agent,
    indexer,
    a: network.createAccount(),
    b: network.createAccount('p256'),
    indexAll: () => indexer.index(network.log.frames),
    post: async ({ uri }) => (await agent.getPosts({ uris: [uri] })).data.posts[0],
    async record({ uri }) {
      const [repo, collection, rkey] = uri.split('/').slice(2)
      return lexToJson((await agent.com.atproto.repo.getRecord({ repo, collection, rkey })).data)
    },
  }
}

test('text is returned exactly, U+0000 included', async () => {
  const { rig, network, a, agent, indexAll, post, record } = await twoAccounts()
  const text = `\ufeffnul \0 backslash \\ \\u0000 \\\0 quote " ' tab \t line \r\n '); drop table record; -- <b>🌊`
  const made = network.create(a, POST, { text, [text]: text })
  network.commit(a, {
    path: 'app.bsky.actor.profile/self',
    record: { $type: 'app.bsky.actor.profile', description: text },
  })
  network.setStatus(network.createAccount(), text)
  await indexAll()
  expect((await post(made)).record).toMatchObject({ text, [text]: text })
  expect(recordCid((await record(made)).value)).toBe(made.cid)
  expect((await agent.getProfile({ actor: a.did })).data.description).toBe(text)
  const readable = text.replaceAll('\0', '\ufffd')
  expect(await rig.query('select text, description from posts, profiles')).toEqual([
    { text: readable, description: readable },
  ])
})

test('any createdAt is indexed, sorts by the earlier of itself and its arrival, and is served valid', async () => {
  const { network, a, b, agent, indexAll, record } = await twoAccounts()
  const newestFirst = [
    '9999-12-31T23:59:59.999Z',
    '2020-01-01T00:00:00-11:47',
    '2020-01-01T06:00:00',
    '2020-01-01T05:00:00.123456789-00:00',
    '2020-01-01T09:00:00+0545',
    '0001-01-02T00:00:00.000Z',
    '0000-01-01T00:00:00+01:00',
  ]
  const posts = newestFirst.map((createdAt) => network.create(a, POST, { text: createdAt, createdAt }))
  const likes = newestFirst.map((createdAt) =>
    network.create(network.createAccount(), LIKE, { subject: ref(posts[0]), createdAt }),
  )
  network.commit(a, {
    path: 'app.bsky.actor.profile/self',
    record: { $type: 'app.bsky.actor.profile', createdAt: newestFirst.at(-1) },
  })
  network.create(b, 'app.bsky.feed.repost', { subject: ref(posts[0]), createdAt: newestFirst.at(-1) })
  network.create(a, POST, { text: 'now' })
  await indexAll()

  const feed = []
  let cursor
  do {
    const { data } = await agent.getAuthorFeed({ actor: a.did, limit: 1, cursor })
    feed.push(...data.feed.map(({ post }) => post))
    cursor = data.cursor
  } while (cursor)
  expect(feed.map((post) => post.record.text)).toEqual(['now', ...newestFirst])
  const liked = (await agent.getLikes({ uri: posts[0].uri })).data.likes
  expect(liked).toHaveLength(newestFirst.length)
  const [{ reason }] = (await agent.getAuthorFeed({ actor: b.did })).data.feed
  const served = [
    ...feed.flatMap((post) => [post.indexedAt, post.author.createdAt]),
    ...liked.flatMap((like) => [like.createdAt, like.indexedAt]),
    reason.indexedAt,
  ]
  expect(served.filter((time) => !isValidDatetime(time))).toEqual([])
  for (const [i, like] of likes.entries())
    expect(await record(like)).toMatchObject({ cid: like.cid, value: { createdAt: newestFirst[i] } })
})

test.each([
  ['a legacy blob', { cid: BLOB_CID, mimeType: 'image/jpeg' }],
  ['an AVIF avatar', { $type: 'blob', ref: { $link: BLOB_CID }, mimeType: 'image/avif', size: 2_000_000 }],
])('a profile with %s is served', async (_name, avatar) => {
  const { network, a, agent, indexAll } = await twoAccounts()
  network.commit(a, {
    path: 'app.bsky.actor.profile/self',
    record: { $type: 'app.bsky.actor.profile', displayName: 'A', avatar },
  })
  await indexAll()
  expect((await agent.getProfile({ actor: a.did })).data).toMatchObject({
    displayName: 'A',
    avatar: expect.stringContaining(`/img/avatar/plain/${a.did}/${BLOB_CID}`),
  })
})

test('of a create and an update in one batch the update wins, and a late create changes nothing', async () => {
  const { network, a, indexer, post } = await twoAccounts()
  const created = network.create(a, POST, { text: 'first' })
  const updated = network.commit(a, {
    path: pathOf(created),
    record: { $type: POST, text: 'second', createdAt: network.now() },
  })
  await indexer.index([created, updated])
  expect(await post(created)).toMatchObject({ cid: updated.cid, record: { text: 'second' } })
  await indexer.index([created])
  expect(await post(created)).toMatchObject({ cid: updated.cid })
  const outcome = (outcome) => indexer.metric('skyweir_events_total', { collection: POST, outcome })
  expect([await outcome('applied'), await outcome('superseded')]).toEqual([1, 2])
})

test('rev 2 stays when rev 1 comes after it, be it an update or a delete', async () => {
  const { rig, network, a, indexer } = await twoAccounts()
  const path = 'com.example.status/self'
  const write = (record) => network.commit(a, { path, record })
  const [one, two, gone] = [write({ n: 1 }), write({ n: 2 }), write(null)]
  for (const frame of [two, one]) await indexer.index([frame])
  expect(await rig.query('select value from records')).toEqual([{ value: { n: 2 } }])
  for (const frame of [gone, two, one]) await indexer.index([frame])
  expect(await rig.query('select value from records')).toEqual([])
})

test('like, unlike, like in one batch, then all of it again, is one like and one notification', async () => {
  const { rig, network, a, b, indexAll, post } = await twoAccounts()
  const made = network.create(a, POST, { text: 'hello' })
  network.commit(b, { path: pathOf(network.create(b, LIKE, { subject: ref(made) })), record: null })
  const like = network.create(b, LIKE, { subject: ref(made) })
  await indexAll()
  await indexAll()
  expect((await post(made)).likeCount).toBe(1)
  expect(await rig.query('select did, reason, uri from notifications')).toEqual([
    { did: a.did, reason: 'like', uri: like.uri },
  ])
})

test('two likes of one post by one account count once, until both are gone', async () => {
  const { network, a, b, agent, indexAll, post } = await twoAccounts()
  const made = network.create(a, POST, { text: 'hello' })
  const likes = [1, 2].map(() => network.create(b, LIKE, { subject: ref(made) }))
  for (const expected of [1, 1, 0]) {
    await indexAll()
    expect((await post(made)).likeCount).toBe(expected)
    expect((await agent.getLikes({ uri: made.uri })).data.likes).toHaveLength(expected)
    if (likes.length > 0) network.commit(b, { path: pathOf(likes.shift()), record: null })
  }
})

test('workers that touch hot posts in opposite orders do not deadlock, and the counts are exact', async () => {
  const { rig, network, a, b, indexAll } = await twoAccounts()
  const hot = [a, b].flatMap((author) =>
    Array.from({ length: 10 }, () => ref(network.create(author, POST, { text: 'hot' }))),
  )
  await indexAll()
  const workers = [hot, hot.toReversed(), hot, hot.toReversed()].map((order) => ({
    index: rig.indexer({ VERIFY: 'off' }).index,
    batches: Array.from({ length: 20 }, () => {
      const fan = network.createAccount()
      return order.flatMap((subject) => [
        network.create(fan, LIKE, { subject }),
        network.create(fan, FOLLOW, { subject: subject.uri.split('/')[2] }),
      ])
    }),
  }))
  await Promise.all(
    workers.map(async ({ index, batches }) => {
      for (const batch of batches) await index(batch)
    }),
  )
  expect(await rig.query('select distinct like_count from posts')).toEqual([{ like_count: 80 }])
  expect(await rig.snapshot()).toEqual(await modelOf(network.log.frames))
})

test("a deleted account is purged, leaves others' counts and lists, and is not revived by its old commits", async () => {
  const { rig, network, a, b, agent, indexer, indexAll, post } = await twoAccounts()
  const made = network.create(b, POST, { text: 'hello' })
  const before = [
    network.create(a, FOLLOW, { subject: b.did }),
    network.create(a, LIKE, { subject: ref(made) }),
  ]
  network.create(a, POST, { text: 'reply', reply: { root: ref(made), parent: ref(made) } })
  await indexAll()
  expect(await post(made)).toMatchObject({ likeCount: 1, replyCount: 1 })
  const late = network.create(a, 'app.bsky.feed.repost', { subject: ref(made) })
  await indexer.index([network.setStatus(a, 'deleted')])
  await indexer.index([...before, late])

  expect(await post(made)).toMatchObject({ likeCount: 0, replyCount: 0, repostCount: 0 })
  expect((await agent.getProfile({ actor: b.did })).data.followersCount).toBe(0)
  expect((await agent.getFollowers({ actor: b.did })).data.followers).toEqual([])
  expect((await agent.getLikes({ uri: made.uri })).data.likes).toEqual([])
  await expect(agent.getProfile({ actor: a.did })).rejects.toThrow('Profile not found')
  expect(
    await rig.query('select (select count(*) from edge) as edges, count(*) as records from record'),
  ).toEqual([{ edges: 0, records: 1 }])

  await indexer.index([network.setStatus(a, null), network.create(a, FOLLOW, { subject: b.did })])
  expect((await agent.getProfile({ actor: a.did })).data).toMatchObject({ followsCount: 1, postsCount: 0 })
})

test('a purge of several pages that is cut short is finished when the event comes again', async () => {
  const { rig, network, a, b, indexer, indexAll } = await twoAccounts()
  const made = network.create(b, POST, { text: 'hello' })
  const record = {
    $type: POST,
    text: 'reply',
    createdAt: network.now(),
    reply: { root: ref(made), parent: ref(made) },
  }
  for (let i = 0; i < 26; i++)
    network.commit(
      a,
      ...Array.from({ length: 200 }, () => ({ path: `${POST}/${network.nextTid()}`, record })),
    )
  await indexAll()
  await rig.query(`create function outage() returns trigger language plpgsql as $$ begin
      if (select count(*) from post) < 1000 then raise exception 'gone' using errcode = 'admin_shutdown'; end if;
      return null; end $$;
    create trigger outage before delete on post execute function outage()`)
  const deletion = network.setStatus(a, 'deleted')
  await expect(indexer.index([deletion])).rejects.toThrow('gone')
  expect(await rig.query('select reply_count from posts')).toEqual([{ reply_count: 200 }])
  await rig.query('drop trigger outage on post')
  await indexer.index([deletion])
  expect(await rig.query('select reply_count from posts')).toEqual([{ reply_count: 0 }])
})

test('a record that breaks its lexicon is stored, but kept out of the views and the counts', async () => {
  const { rig, network, a, b, agent, indexAll, post, record } = await twoAccounts()
  const good = network.create(a, POST, { text: 'hello' })
  const bad = [
    network.create(a, POST, { text: 'x'.repeat(301), reply: { root: ref(good), parent: ref(good) } }),
    network.create(a, POST, { text: 'undated', createdAt: 'yesterday' }),
    network.create(b, LIKE, { subject: { uri: good.uri } }),
    network.create(b, LIKE, { $type: 'app.bsky.feed.repost', subject: ref(good) }),
    network.create(b, FOLLOW, { subject: a.handle }),
    network.commit(a, {
      path: 'app.bsky.actor.profile/self',
      record: { $type: 'app.bsky.actor.profile', displayName: 7 },
    }),
  ]
  await indexAll()
  for (const made of bad) expect((await record(made)).cid).toBe(made.cid)
  expect(await rig.query('select from records where invalid is not null')).toHaveLength(bad.length)
  expect(await post(bad[0])).toBeUndefined()
  expect(await post(good)).toMatchObject({ likeCount: 0, replyCount: 0 })
  expect((await agent.getProfile({ actor: a.did })).data).toEqual({
    associated: expect.any(Object),
    labels: [],
    did: a.did,
    handle: a.handle,
    postsCount: 1,
    followersCount: 0,
    followsCount: 0,
  })
})

test('the longest DIDs and keys, and subjects that are not posts, are rebuilt the same in SQL', async () => {
  const { rig, network, a, indexAll, record } = await twoAccounts()
  const noise = (length) => Array.from({ length }, () => network.random.below(36).toString(36)).join('')
  const did = `did:web:${noise(2040)}`
  const subject = { uri: `at://${did}/app.bsky.feed.generator/${noise(512)}`, cid: recordCid({}) }
  const made = [
    network.commit(a, {
      path: `${LIKE}/${noise(512)}`,
      record: { $type: LIKE, subject, via: subject, createdAt: '9999-12-31T23:59:59.999Z' },
    }),
    network.create(a, FOLLOW, { subject: did, via: subject }),
    network.create(a, 'app.bsky.graph.block', { subject: 'did:x:y' }),
  ]
  await indexAll()
  expect(await rig.query('select from record')).toEqual([])
  for (const { uri, cid } of made) {
    const { value } = await record({ uri })
    expect(recordCid(value)).toBe(cid)
    expect(await rig.query('select cid, value from records where uri = $1', [uri])).toEqual([{ cid, value }])
  }
  expect(await rig.query('select subject_uri from likes')).toEqual([{ subject_uri: subject.uri }])
  expect(await rig.query('select subject_did from blocks')).toEqual([{ subject_did: 'did:x:y' }])
})
