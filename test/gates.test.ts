import { tidAt } from '@skyweir/protocol'
import { Network } from '@skyweir/sandbox'
import { beginSync } from '@skyweir/store'
import { expect, test } from 'vitest'
import { authoring, caller, facet, POST, quoting } from './support/community.ts'
import { altered } from './support/frames.ts'
import { handFed } from './support/indexed.ts'
import { createRig, ref } from './support/rig.ts'

const GATE = 'app.bsky.feed.threadgate'
const rule = (name, more = {}) => ({ $type: `${GATE}#${name}Rule`, ...more })
const keyOf = ({ uri }) => uri.split('/').at(-1)

/** All of what the verdicts rest on is changed or deleted afterwards. Each text says what its verdict must be. */
function history() {
  let now = Date.parse('2026-01-01T00:00:00Z')
  const network = new Network({ seed: 'gates', clock: () => now++ })
  const { post, reply, follow, put, remove } = authoring(network)
  const [owner, friend, member, named, stranger] = [1, 2, 3, 4, 5].map(() => network.createAccount())
  const root = post(owner, 'root', { facets: [facet('mention', { did: named.did })] })
  const top = reply(owner, 'shown: the top', root)
  const answer = (account, text) => reply(account, text, root, top)
  const gate = (allow) => put(owner, GATE, keyOf(root), { post: root.uri, allow })
  const list = network.create(owner, 'app.bsky.graph.list', {
    name: 'list',
    purpose: 'app.bsky.graph.defs#curatelist',
  })

  answer(stranger, 'shown: before the gate')
  gate([rule('following'), rule('list', { list: list.uri }), rule('mention')])
  answer(friend, 'refused: not yet followed')
  const followed = follow(owner, friend)
  const item = network.create(owner, 'app.bsky.graph.listitem', { list: list.uri, subject: member.did })
  const middle = answer(friend, 'shown, and then deleted')
  reply(member, 'far below', root, middle)
  for (const [account, why] of [
    [friend, 'followed'],
    [member, 'listed'],
    [named, 'mentioned'],
  ])
    answer(account, `shown: ${why}`)
  post(stranger, 'refused: backdated', {
    createdAt: '2020-01-01T00:00:00.000Z',
    reply: { root: { uri: root.uri, cid: root.cid }, parent: { uri: top.uri, cid: top.cid } },
  })
  for (const made of [followed, item, root]) remove(owner, made)
  remove(friend, middle)
  for (const account of [friend, member, named]) answer(account, 'refused: no longer')
  const closed = gate([])
  answer(owner, 'shown: the owner')
  remove(owner, closed)
  answer(stranger, 'shown: after the gate')

  const quote = (text) => post(stranger, text, { embed: quoting(top) })
  const quotes = [quote('quoted: before')]
  const postgate = put(owner, 'app.bsky.feed.postgate', keyOf(top), {
    post: top.uri,
    embeddingRules: [{ $type: 'app.bsky.feed.postgate#disableRule' }],
  })
  quotes.push(quote('refused: during'))
  remove(owner, postgate)
  quotes.push(quote('quoted: after'))
  return { network, owner, top, quotes }
}

const HOUR_MS = 3_600_000
const dated = ({ frame }, ms) => ({
  frame: altered(frame, (body) => {
    body.time = new Date(ms).toISOString()
  }),
})
/** Each frame claims to be an hour earlier than the one before it. */
const backwardsInTime = (frames) =>
  frames.map((frame, n) => dated(frame, Date.parse('2026-01-01') - n * HOUR_MS))

test.each([
  ['backdated, in order', (frames) => backwardsInTime(frames).map((frame) => [frame])],
  [
    'dated at random in the past and the future, shuffled',
    (frames, random) =>
      random.shuffle(frames.map((frame) => [dated(frame, Date.now() + (random.next() - 0.7) * 1e11)])),
  ],
  ['in order, one at a time', (frames) => frames.map((frame) => [frame])],
  ['backwards, one at a time', (frames) => frames.toReversed().map((frame) => [frame])],
  ['in one batch', (frames) => [frames]],
  [
    'twice, shuffled, in threes',
    (frames, random) =>
      Object.values(Object.groupBy(random.shuffle([...frames, ...frames]), (_, i) => Math.floor(i / 3))),
  ],
])('a gate judges by how things stood at the time, with the events %s', async (name, batches) => {
  const { network, owner, top, quotes } = history()
  const rig = await createRig({}, network)
  const indexer = rig.indexer()
  for (const batch of batches(network.log.frames, network.random)) await indexer.index(batch)
  const call = caller(await rig.api())

  const shown = ['after the gate', 'the owner', 'mentioned', 'listed', 'followed', 'before the gate'].map(
    (why) => `shown: ${why}`,
  )
  const { thread } = (await call(undefined, 'feed.getPostThread', { uri: top.uri })).body
  // A frame's time does have a say in the order of a list.
  const inOrder = (texts) => (name.includes('dated') ? texts.toSorted() : texts)
  expect(thread.post.replyCount).toBe(6)
  expect(inOrder(thread.replies.map(({ post }) => post.record.text))).toEqual(inOrder(shown))
  const { posts } = (await call(undefined, 'feed.getPosts', { uris: quotes.map(({ uri }) => uri) })).body
  expect(posts.map(({ embed }) => embed.record.detached)).toEqual([undefined, true, undefined])
  const { notifications } = (await call(owner, 'notification.listNotifications')).body
  const notified = ['quoted: after', 'quoted: before', ...shown.toSpliced(1, 1).toSpliced(-1, 0, 'far below')]
  expect(inOrder(notifications.map(({ record }) => record.text))).toEqual(inOrder(notified))
  await call(owner, 'notification.updateSeen', { seenAt: '2001-01-01T00:00:00Z' })
  expect((await call(owner, 'notification.getUnreadCount')).body.count).toBe(notifications.length)
})

test("an account's past goes with it", async () => {
  const { network, owner } = history()
  const rig = await createRig({}, network)
  const indexer = rig.indexer()
  const kept = () =>
    rig.query(
      'select from (select actor from gate union all select actor from ended_relation) past join actor on id = actor where did = $1',
      [owner.did],
    )
  await indexer.index(network.log.frames)
  expect((await kept()).length).toBeGreaterThan(5)
  await indexer.index([network.setStatus(owner, 'deleted')])
  expect(await kept()).toEqual([])
})

/** A thread that is closed between two replies. The later one claims, in its record and its frame, to be an hour old. */
async function closedThread({ hasOldKey = false } = {}) {
  const people = await handFed()
  const { network, call, post, reply, put, a, b } = people
  const root = post(a, 'root')
  const early = reply(b, 'early', root)
  const gate = put(a, GATE, keyOf(root), { post: root.uri, allow: [] })
  const anHourAgo = Date.parse(network.now()) - HOUR_MS
  const lateReply = {
    text: 'late',
    reply: { root: ref(root), parent: ref(root) },
    createdAt: new Date(anHourAgo).toISOString(),
  }
  const made = hasOldKey ? put(b, POST, tidAt(anHourAgo), lateReply) : post(b, 'late', lateReply)
  const { writer } = people.rig.ingest()
  /** Writes a record as a fetch of it, at depth 1, or a backfill of its repo, at 0, would. */
  async function fetched({ did, repo }, { uri, cid }, value, depth) {
    const [collection, rkey] = uri.split('/').slice(3)
    if (depth === 0) await writer.amend(did, (stored) => beginSync(stored, repo.rev))
    const content = { cid, value: { $type: collection, ...value }, cidIsHash: true }
    const position = { epoch: null, seq: 0, time: Date.now() }
    const writes = [{ action: 'create', collection, rkey, content }]
    await writer.write([
      { kind: 'commit', did, rev: repo.rev, link: null, position, fetched: { depth }, writes },
    ])
  }
  const shown = async () =>
    (await call(undefined, 'feed.getPostThread', { uri: root.uri })).body.thread.replies.map(
      ({ post }) => post.record.text,
    )
  return {
    ...people,
    root,
    early,
    gate,
    late: { ...made, ...dated(made, anHourAgo) },
    lateReply,
    fetched,
    shown,
  }
}

test('a gate that a backfill stored first refuses what comes after it, and not what a catch-up brings late', async () => {
  const { network, indexer, a, root, early, gate, late, fetched, shown } = await closedThread()
  await indexer.index([root])
  network.commit(a)
  await fetched(a, gate, { post: root.uri, allow: [], createdAt: network.now() }, 0)
  await indexer.index([late])
  expect(await shown()).toEqual([])
  await indexer.index([early])
  await indexer.index([gate])
  expect(await shown()).toEqual(['early'])
})

test('a backdated reply that is fetched is refused by the time in its key', async () => {
  const { indexer, b, root, early, gate, late, lateReply, fetched, shown } = await closedThread()
  await indexer.index([root, early, gate])
  await fetched(b, late, lateReply, 1)
  expect(await shown()).toEqual(['early'])
})

test('a fetched reply whose key is backdated too is refused once its frame comes', async () => {
  const { indexer, b, root, early, gate, late, lateReply, fetched, shown } = await closedThread({
    hasOldKey: true,
  })
  await indexer.index([root, early, gate])
  await fetched(b, late, lateReply, 1)
  expect(await shown()).toEqual(['early', 'late'])
  await indexer.index([late])
  expect(await shown()).toEqual(['early'])
})

test('between sources arrival decides, until the gate has come by the same source as the reply', async () => {
  const { indexer, root, early, gate, late, shown } = await closedThread()
  const fromSecond = (frames) => indexer.index(frames.map((frame) => ({ ...frame, epoch: 2 })))
  await indexer.index([root, gate])
  await fromSecond([late])
  expect(await shown()).toEqual([])
  await fromSecond([early, gate])
  expect(await shown()).toEqual(['early'])
})

test('backdating wins a reply no earlier follow, and no way past a muted thread', async () => {
  const { network, indexer, index, call, post, reply, put, a, b } = await handFed()
  const [gated, muted] = [post(a, 'for followers'), post(a, 'muted')]
  put(a, GATE, keyOf(gated), { post: gated.uri, allow: [rule('follower')] })
  reply(b, 'before the follow', gated)
  await index()
  await call(a, 'graph.muteThread', { root: muted.uri })
  const createdAt = '2020-01-01T00:00:00.000Z'
  const follow = network.create(b, 'app.bsky.graph.follow', { subject: a.did, createdAt })
  const frames = [follow, reply(b, 'after the follow', gated), reply(b, 'after the mute', muted)]
  await indexer.index(frames.map((frame) => dated(frame, Date.parse(createdAt))))
  const { notifications } = (await call(a, 'notification.listNotifications', { reasons: 'reply' })).body
  expect(notifications.map(({ record }) => record.text)).toEqual(['after the follow'])
})
