import { recordCid, tidAt } from '@skyweir/protocol'
import { expect, test } from 'vitest'
import { community, FOLLOW, facet, LIKE, quoting, REPOST } from './support/community.ts'
import { moderated } from './support/labels.ts'
import { ref } from './support/rig.ts'
import { rowsReadBy } from './support/statements.ts'

const LIST = 'notification.listNotifications'
const MENTIONS = ['mention', 'reply', 'quote']

const mentioning = ({ did }) => ({ facets: [facet('mention', { did })] })

/** One account's notifications. Each look at the whole list also holds the unread count to it. */
function inboxOf(call, viewer) {
  const tell = async (method, input) => expect((await call(viewer, method, input)).status).toBe(200)
  const list = async (params = {}, options = {}) => {
    const all = []
    let cursor
    do {
      const { body } = await call(viewer, LIST, { ...params, cursor }, options)
      all.push(...body.notifications)
      cursor = body.cursor
    } while (cursor)
    return all
  }
  const unread = async (params = {}, options = {}) => {
    const listed = (await list(params, options)).filter(({ isRead }) => !isRead)
    const { body } = await call(viewer, 'notification.getUnreadCount', params, options)
    expect(body.count).toBe(listed.length)
    return listed.map(({ reason, record }) => (record.text ? `${reason}: ${record.text}` : reason)).reverse()
  }
  const seeUpTo = (seenAt) => tell('notification.updateSeen', { seenAt })
  return { tell, list, unread, seeUpTo }
}

test('preferences choose what is listed and counted, reason by reason', async () => {
  const { rig, network, call, post, reply, follow, a, b: friend, c: stranger } = await community()
  const { tell, list, unread, seeUpTo } = inboxOf(call, a)
  const root = post(a, 'root')
  const theirs = post(network.createAccount(), 'theirs')
  const via = ref(network.create(a, REPOST, { subject: ref(theirs) }))
  follow(a, friend)
  for (const fan of [friend, stranger]) {
    follow(fan, a)
    for (const kind of [LIKE, REPOST]) {
      network.create(fan, kind, { subject: ref(root) })
      network.create(fan, kind, { subject: ref(theirs), via })
    }
    post(fan, '', mentioning(a))
    post(fan, '', { embed: quoting(root) })
    reply(fan, '', root)
  }
  await rig.settled()
  await seeUpTo('2001-01-01T00:00:00Z')
  const all = await unread()
  expect(all).toHaveLength(16)
  for (const reason of new Set(all)) {
    const name = reason.replace(/-(\w)/g, (_, letter) => letter.toUpperCase())
    const authorsWith = async (preference) => {
      await tell('notification.putPreferencesV2', { [name]: { push: true, ...preference } })
      expect((await unread()).filter((other) => other !== reason)).toHaveLength(14)
      return (await list({ reasons: [reason], limit: 1 })).map(({ author }) => author.did)
    }
    expect(await authorsWith({ list: false, include: 'all' }), reason).toEqual([])
    expect(await authorsWith({ list: true, include: 'follows' }), reason).toEqual([friend.did])
    expect(await authorsWith({ list: true, include: 'all' }), reason).toEqual([stranger.did, friend.did])
  }
  await tell('notification.putPreferences', { priority: true })
  expect(await unread()).toEqual(all.slice(0, 8))
  expect(await unread({ priority: false })).toEqual(all)
})

test('a subscription notifies of what comes after it, once, and as far as its subject allows', async () => {
  const { rig, network, call, post, reply, follow, put, remove, a, b, c } = await community()
  const { tell, list, unread, seeUpTo } = inboxOf(call, a)
  const subscribe = async (activitySubscription) => {
    await rig.settled()
    await tell('notification.putActivitySubscription', { subject: b.did, activitySubscription })
  }
  const now = async () => {
    await rig.settled()
    return unread()
  }
  const [mine, other, muted] = [post(a, 'mine'), post(c, 'other'), post(c, 'muted')]
  const following = follow(a, b)
  post(b, 'too early')
  await subscribe({ post: true, reply: false })
  await seeUpTo('2001-01-01T00:00:00Z')
  await tell('graph.muteThread', { root: muted.uri })
  post(b, 'news')
  reply(b, 'before replies were wanted', other)
  await subscribe({ post: true, reply: true })
  reply(b, 'an aside', other)
  reply(b, 'in a muted thread', muted)
  remove(b, post(b, 'deleted'))
  post(b, 'hello', mentioning(a))
  post(b, 'look', { embed: quoting(mine) })
  reply(b, 'far', mine, reply(b, 'near', mine))
  const subscribed = ['subscribed-post: news', 'subscribed-post: an aside']
  const direct = ['mention: hello', 'quote: look', 'reply: near', 'reply: far']
  expect(await now()).toEqual([...subscribed, ...direct])
  const paged = await list({ reasons: ['subscribed-post'], limit: 1 })
  expect(paged.map(({ record }) => record.text)).toEqual(['an aside', 'news'])

  const prefer = (preferences) => tell('notification.putPreferencesV2', preferences)
  await prefer({ mention: { include: 'all', list: false, push: false } })
  expect(await unread()).toEqual([...subscribed, 'subscribed-post: hello', ...direct.slice(1)])
  await prefer({
    mention: { include: 'all', list: true, push: true },
    subscribedPost: { list: false, push: true },
  })
  expect(await unread()).toEqual(direct)
  await prefer({ subscribedPost: { list: true, push: true } })

  const allow = (allowSubscriptions) =>
    put(b, 'app.bsky.notification.declaration', 'self', { allowSubscriptions })
  allow('mutuals')
  expect(await now()).toEqual(direct)
  follow(b, a)
  expect(await now()).toEqual([...subscribed, ...direct, 'follow'])
  allow('none')
  expect(await now()).toEqual([...direct, 'follow'])
  allow('followers')
  await tell('graph.muteActor', { actor: b.did })
  expect(await now()).toEqual([])
  await tell('graph.unmuteActor', { actor: b.did })
  const block = network.create(b, 'app.bsky.graph.block', { subject: a.did })
  expect(await now()).toEqual([])
  remove(b, block)
  expect(await now()).toHaveLength(7)
  remove(a, following)
  expect(await now()).toEqual([...direct, 'follow'])
})

test('the unread count leaves out all that the list does', async () => {
  const { rig, network, call, admin, labeler, settled, post, reply, put, remove, a } = await moderated()
  const { tell, list, unread, seeUpTo } = inboxOf(call, a)
  const root = post(a, 'root')
  const names = 'first blocked blocking muted listed inactive removed labelled held spam hidden last'.split(
    ' ',
  )
  const by = Object.fromEntries(names.map((name) => [name, network.createAccount()]))
  const replies = Object.fromEntries(names.map((name) => [name, reply(by[name], name, root)]))
  await settled()
  // Someone who has never looked has only the newest to read.
  expect(await unread()).toEqual(['reply: last'])
  await seeUpTo('2001-01-01T00:00:00Z')
  expect(await unread()).toHaveLength(names.length)

  network.create(a, 'app.bsky.graph.block', { subject: by.blocked.did })
  network.create(by.blocking, 'app.bsky.graph.block', { subject: a.did })
  const modlist = network.create(a, 'app.bsky.graph.list', {
    name: 'list',
    purpose: 'app.bsky.graph.defs#modlist',
  })
  network.create(a, 'app.bsky.graph.listitem', { list: modlist.uri, subject: by.listed.did })
  await tell('graph.muteActorList', { list: modlist.uri })
  await tell('graph.muteActor', { actor: by.muted.did })
  network.setStatus(by.inactive, 'deactivated')
  await admin('PUT', 'takedowns', { subject: by.removed.did })
  labeler.label(by.labelled.did, '!takedown')
  labeler.label(by.held.did, 'needs-review')
  labeler.label(replies.spam, '!takedown')
  put(a, 'app.bsky.feed.threadgate', root.uri.split('/').at(-1), {
    post: root.uri,
    hiddenReplies: [replies.hidden.uri],
  })
  const gone = post(a, 'gone')
  network.create(by.first, LIKE, { subject: ref(gone) })
  remove(a, gone)
  const verification = { subject: a.did, handle: a.handle, displayName: 'a' }
  remove(by.first, network.create(by.first, 'app.bsky.graph.verification', verification))
  await settled()
  expect(await unread()).toEqual(['reply: first', 'reply: last', 'verified', 'unverified'])
  expect(await unread({}, { headers: { 'atproto-accept-labelers': '' } })).toHaveLength(7)

  await seeUpTo((await list())[1].indexedAt)
  expect(await unread()).toEqual(['unverified'])
  expect(await rig.deadLetters()).toEqual([])
})

test('no choice of reasons reads the notifications that it leaves out', async () => {
  const { rig, network, call, post, reply, follow, a, b, c } = await community({ API_RATE_LIMIT: 'off' })
  const { tell, list, unread, seeUpTo } = inboxOf(call, a)
  const [root, theirs] = [post(a, 'root'), post(c, 'theirs')]
  const via = ref(network.create(a, REPOST, { subject: ref(theirs) }))
  follow(a, b)
  for (const kind of [LIKE, REPOST]) {
    network.create(b, kind, { subject: ref(root) })
    network.create(b, kind, { subject: ref(theirs), via })
  }
  network.create(b, FOLLOW, { subject: a.did })
  post(b, 'hello', mentioning(a))
  reply(b, 'an answer', root)
  await rig.settled()
  await seeUpTo('2001-01-01T00:00:00Z')

  // Each of a crowd of strangers then likes the post, and another by way of the viewer's repost.
  const time = Date.now()
  const likeOf = (fields, step) => {
    const value = { $type: LIKE, createdAt: new Date(time + step).toISOString(), ...fields }
    const content = { cid: recordCid(value), value, cidIsHash: true }
    return { action: 'create', collection: LIKE, rkey: tidAt(time, Number('via' in fields)), content }
  }
  await rig.ingest().writer.write(
    Array.from({ length: 2500 }, (_, n) => ({
      kind: 'commit',
      did: `did:plc:crowd${String(n).padStart(19, 'a')}`,
      rev: tidAt(time),
      link: null,
      position: { epoch: null, seq: 0, time: time + n },
      writes: [likeOf({ subject: ref(root) }, n), likeOf({ subject: ref(theirs), via }, n)],
    })),
  )
  await rig.query('analyze')

  const rowsFor = (method, params = {}) =>
    rowsReadBy(async () => expect((await call(a, method, params)).status).toBe(200))
  const rare = ['repost', 'follow', 'repost-via-repost', 'starterpack-joined', 'subscribed-post', 'verified']
  for (const reasons of [MENTIONS, rare, ...rare.map((reason) => [reason])])
    expect(await rowsFor(LIST, { reasons }), `${reasons}`).toBeLessThan(100)
  expect((await list({ reasons: rare })).map(({ reason }) => reason)).toEqual([
    'follow',
    'repost-via-repost',
    'repost',
  ])
  expect((await call(a, 'notification.getUnreadCount')).body.count).toBe(1000)

  const likes = (preference) =>
    tell('notification.putPreferencesV2', { like: preference, likeViaRepost: preference })
  await likes({ include: 'all', list: false, push: false })
  expect(await unread()).toHaveLength(5)
  for (const method of [LIST, 'notification.getUnreadCount'])
    expect(await rowsFor(method), method).toBeLessThan(100)

  // Here the crowd has to be read, a part at a time, and what lies behind it is still found.
  await likes({ include: 'follows', list: true, push: true })
  expect(await unread()).toHaveLength(7)
})
