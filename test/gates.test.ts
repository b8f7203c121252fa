import { Network } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { authoring, caller, facet, quoting } from './support/community.ts'
import { createRig } from './support/rig.ts'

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

test.each([
  ['in order, one at a time', (frames) => frames.map((frame) => [frame])],
  ['backwards, one at a time', (frames) => frames.toReversed().map((frame) => [frame])],
  ['in one batch', (frames) => [frames]],
  [
    'twice, shuffled, in threes',
    (frames, random) =>
      Object.values(Object.groupBy(random.shuffle([...frames, ...frames]), (_, i) => Math.floor(i / 3))),
  ],
])('a gate judges by how things stood at the time, with the events %s', async (_name, batches) => {
  const { network, owner, top, quotes } = history()
  const rig = await createRig({}, network)
  const indexer = rig.indexer()
  for (const batch of batches(network.log.frames, network.random)) await indexer.index(batch)
  const call = caller(await rig.api())

  const shown = ['after the gate', 'the owner', 'mentioned', 'listed', 'followed', 'before the gate'].map(
    (why) => `shown: ${why}`,
  )
  const { thread } = (await call(undefined, 'feed.getPostThread', { uri: top.uri })).body
  expect([thread.post.replyCount, ...thread.replies.map(({ post }) => post.record.text)]).toEqual([
    6,
    ...shown,
  ])
  const { posts } = (await call(undefined, 'feed.getPosts', { uris: quotes.map(({ uri }) => uri) })).body
  expect(posts.map(({ embed }) => embed.record.detached)).toEqual([undefined, true, undefined])
  const { notifications } = (await call(owner, 'notification.listNotifications')).body
  expect(notifications.map(({ record }) => record.text)).toEqual([
    'quoted: after',
    'quoted: before',
    ...shown.toSpliced(1, 1).toSpliced(-1, 0, 'far below'),
  ])
  await call(owner, 'notification.updateSeen', { seenAt: '2001-01-01T00:00:00Z' })
  expect((await call(owner, 'notification.getUnreadCount')).body.count).toBe(notifications.length)
})

test("an account's past goes with it", async () => {
  const { network, owner } = history()
  const rig = await createRig({}, network)
  const indexer = rig.indexer()
  const kept = () =>
    rig.query(
      'select from (select actor from gate union all select actor from former) past join actor on id = actor where did = $1',
      [owner.did],
    )
  await indexer.index(network.log.frames)
  expect((await kept()).length).toBeGreaterThan(5)
  await indexer.index([network.setStatus(owner, 'deleted')])
  expect(await kept()).toEqual([])
})
