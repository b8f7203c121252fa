// Counts agree with the lists that they stand over.
import { auditCounts } from '@skyweir/audit'
import { tidAt } from '@skyweir/protocol'
import { sql } from 'kysely'
import { expect, test } from 'vitest'
import { FOLLOW, LIKE, quoting, REPOST } from './support/community.ts'
import { handFed } from './support/indexed.ts'
import { ref } from './support/rig.ts'
import { until } from './support/until.ts'

const keyOf = ({ uri }) => uri.split('/').at(-1)
const wrongCounts = async (rig, repair = false) =>
  (await Array.fromAsync(auditCounts(rig.db, repair))).flatMap(({ wrong }) => wrong)

test('a quote that is detached or refused is neither counted nor listed', async () => {
  const { network, index, call, post, put, remove, a, b, c } = await handFed()
  const root = post(a, 'root')
  const [, detached] = [
    post(b, 'kept', { embed: quoting(root) }),
    post(c, 'detached', { embed: quoting(root) }),
  ]
  const gate = (fields) => put(a, 'app.bsky.feed.postgate', keyOf(root), { post: root.uri, ...fields })
  async function expectQuotes(...texts) {
    await index()
    const { posts } = (await call(undefined, 'feed.getQuotes', { uri: root.uri })).body
    const [{ quoteCount }] = (await call(undefined, 'feed.getPosts', { uris: root.uri })).body.posts
    expect([quoteCount, ...posts.map(({ record }) => record.text)]).toEqual([texts.length, ...texts])
  }
  const noQuotes = [post(b, 'no quote').uri, `${root.uri}x`, detached.uri.replace(c.did, c.handle)]
  gate({ detachedEmbeddingUris: [detached.uri, detached.uri, ...noQuotes] })
  await expectQuotes('kept')
  const embeddingRules = [{ $type: 'app.bsky.feed.postgate#disableRule' }]
  gate({ embeddingRules })
  const refused = post(c, 'refused', { embed: quoting(root) })
  await expectQuotes('detached', 'kept')
  const last = gate({ embeddingRules, detachedEmbeddingUris: [detached.uri, refused.uri] })
  await expectQuotes('kept')
  network.setStatus(c, 'deactivated')
  await expectQuotes('kept')
  network.setStatus(c, null)
  remove(a, last)
  await expectQuotes('detached', 'kept')
})

test('an inactive account leaves every count with its list, and all comes back with it', async () => {
  const { rig, network, index, call, post, reply, follow, put, a, b, c } = await handFed()
  const root = post(a, 'root')
  const list = put(a, 'app.bsky.graph.list', 'list', { name: 'l', purpose: 'app.bsky.graph.defs#curatelist' })
  for (const other of [b, c]) {
    follow(a, other)
    network.create(a, 'app.bsky.graph.listitem', { list: list.uri, subject: other.did })
  }
  follow(b, c)
  for (const _twice of [1, 2]) follow(c, a)
  for (const collection of [LIKE, REPOST]) network.create(c, collection, { subject: ref(root) })
  reply(c, 'reply', root)
  post(c, 'quote', { embed: quoting(root) })
  put(a, 'app.bsky.feed.threadgate', keyOf(root), { post: root.uri, allow: [] })
  reply(c, 'refused', root)

  /** Each count, once it has been found equal to the length of its list. */
  async function counts() {
    await index()
    const get = async (method, params, viewer = b) => (await call(viewer, method, params)).body
    const [actor, uri] = [a.did, root.uri]
    const profile = await get('actor.getProfile', { actor })
    const { thread } = await get('feed.getPostThread', { uri })
    const members = await get('graph.getList', { list: list.uri })
    await get('notification.updateSeen', { seenAt: '2001-01-01T00:00:00Z' }, a)
    const pairs = [
      [profile.followsCount, (await get('graph.getFollows', { actor })).follows],
      [members.list.listItemCount, members.items],
      [profile.followersCount, (await get('graph.getFollowers', { actor })).followers],
      [
        profile.viewer.knownFollowers?.count ?? 0,
        (await get('graph.getKnownFollowers', { actor })).followers,
      ],
      [thread.post.likeCount, (await get('feed.getLikes', { uri })).likes],
      [thread.post.repostCount, (await get('feed.getRepostedBy', { uri })).repostedBy],
      [thread.post.quoteCount, (await get('feed.getQuotes', { uri })).posts],
      [thread.post.replyCount, thread.replies],
      [
        (await get('notification.getUnreadCount', {}, a)).count,
        (await get('notification.listNotifications', {}, a)).notifications,
      ],
    ]
    expect(pairs.map(([count]) => count)).toEqual(pairs.map(([, items]) => items.length))
    expect(await wrongCounts(rig)).toEqual([])
    return pairs.map(([count]) => count).join(' ')
  }
  const [whole, without] = ['2 2 1 1 1 1 1 1 5', '1 1 0 0 0 0 0 0 0']
  expect(await counts()).toBe(whole)
  for (const status of ['deactivated', null, 'takendown', 'suspended', null, 'deleted']) {
    network.setStatus(c, status)
    expect([status, await counts()]).toEqual([status, status ? without : whole])
  }
})

test('a large account is recounted a page at a time, while it and its followers go on writing', async () => {
  const { rig, network, index, post, follow, remove, a: star, b, c } = await handFed()
  const { writer } = rig.ingest()
  const root = post(b, 'root')
  const own = follow(b, star)
  post(star, 'hello')
  post(c, 'hello')
  await index()
  // All in one millisecond, so that pages end in the middle of a tie.
  const fans = Array.from({ length: 1000 }, (_, n) => `did:plc:fan${n}`)
  const commit = (did, subjects) => ({
    ...{
      kind: 'commit',
      did,
      rev: tidAt(Date.now()),
      link: null,
      position: { epoch: null, seq: 0, time: 1 },
    },
    writes: subjects.map((subject, n) => ({
      ...{ action: 'create', collection: FOLLOW, rkey: tidAt(n) },
      content: {
        cid: root.cid,
        cidIsHash: true,
        value: { $type: FOLLOW, subject, createdAt: '2026-01-01T00:00:00.000Z' },
      },
    })),
  })
  await writer.write([...fans.map((did) => commit(did, [star.did])), commit(star.did, fans)])
  const totals = async () => {
    const [sums] = await rig.query(
      'select sum(follows_count)::int as follows, sum(followers_count)::int as followers from actors where did <> $1',
      [star.did],
    )
    expect(await wrongCounts(rig)).toEqual([])
    return [sums.follows, sums.followers]
  }
  expect(await totals()).toEqual([1001, 1000])

  network.setStatus(star, 'deactivated')
  await index()
  expect(await totals()).toEqual([701, 700])
  remove(b, own)
  follow(c, star)
  await index()
  await writer.recount()
  expect(await totals()).toEqual([400, 400])
  network.setStatus(star, null)
  await index()
  while (await writer.recount());
  expect(await totals()).toEqual([1001, 1000])

  network.setStatus(star, 'takendown')
  await index()
  rig.worker()
  await until(
    'the worker has done the rest',
    async () => (await rig.query('select from recount')).length === 0,
  )
  expect(await totals()).toEqual([0, 0])

  await rig.query('delete from uncounted where actor % 100 = 0')
  expect(await wrongCounts(rig, true)).not.toEqual([])
  await until('the repair is done', async () => (await rig.query('select from recount')).length === 0)
  expect(await totals()).toEqual([0, 0])
})

test('a follow that commits just after its subject has been recounted is not left in the count', async () => {
  const { rig, network, index, post, follow, a, b, c } = await handFed()
  follow(a, c)
  post(b, 'hello')
  await index()
  const { writer } = rig.ingest()
  let following
  await rig.db.transaction().execute(async (tx) => {
    // Holds the follow's batch at its counters, after it has read that its subject is active.
    await sql`select from actor_count where follows = 1 for update`.execute(tx)
    following = rig.indexer().index([follow(a, b)])
    await until('the batch is waiting', async () => {
      const waiting = `select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`
      return (await rig.query(waiting)).length > 0
    })
    await rig.indexer().index([network.setStatus(b, 'deactivated')])
  })
  await following
  while (await writer.recount());
  expect(await rig.query('select follows_count from actors where did = $1', [a.did])).toEqual([
    { follows_count: 1 },
  ])
})
