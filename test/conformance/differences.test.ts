// Each difference that docs/appview.md lists, shown on both AppViews. One that the reference no longer has fails here.
import { readFileSync } from 'node:fs'
import { followLabeler, unfollowLabeler, writeLabels } from '@skyweir/labels'
import { readLabel } from '@skyweir/protocol'
import { expect, test } from 'vitest'
import { adminOf } from '../support/admin.ts'
import { ROOT } from '../support/process.ts'
import { ref } from '../support/rig.ts'
import { bothAppViews } from './appviews.ts'
import { Story } from './story.ts'

const MODLIST = { name: 'list', purpose: 'app.bsky.graph.defs#modlist' }

const reasonsIn = ({ notifications }) => notifications.map(({ reason }) => reason)

/** Each gets two new accounts. `read` gives what it picks from the reference's answer, and from Skyweir's. */
const DIFFERENCES = {
  async 'A deleted account'({ story, both, read }, a, b) {
    await story.follow(a, b)
    await both.network.pds
      .getAgent()
      .com.atproto.admin.deleteAccount({ did: a.did }, { headers: both.network.pds.adminAuthHeaders() })
    expect(await read(b, 'actor.getProfile', { actor: b.did }, (body) => body.followersCount)).toEqual([1, 0])
  },

  async 'An inactive account in counts'({ story, read }, a, b) {
    const { uri, cid } = await story.put(a, 'feed.post', { text: 'hello' })
    await story.follow(a, b)
    await story.follow(b, a)
    await story.put(b, 'feed.like', { subject: { uri, cid } })
    const counts = async () => [
      await read(a, 'actor.getProfile', { actor: a.did }, (body) => body.followsCount + body.followersCount),
      await read(a, 'feed.getPosts', { uris: uri }, (body) => body.posts[0].likeCount),
      await read(a, 'graph.getFollows', { actor: a.did }, (body) => body.follows.length),
    ]
    await story.setActive(b, false)
    expect((await counts()).join(' ')).toBe('2,0 1,0 0,0')
    await story.setActive(b, true)
    expect((await counts()).join(' ')).toBe('2,2 1,1 1,1')
  },

  async 'A detached quote'({ story, read }, a, b) {
    const post = await story.put(a, 'feed.post', { text: 'hello' })
    const embed = { $type: 'app.bsky.embed.record', record: ref(post) }
    const quote = () => story.put(b, 'feed.post', { text: 'quote', embed })
    const [detached] = [await quote(), await quote()]
    const embeddingRules = [{ $type: 'app.bsky.feed.postgate#disableRule' }]
    const gate = { post: post.uri, detachedEmbeddingUris: [detached.uri], embeddingRules }
    await story.put(a, 'feed.postgate', gate, post.rkey)
    await quote()
    expect([
      await read(a, 'feed.getPosts', { uris: post.uri }, (body) => body.posts[0].quoteCount),
      await read(a, 'feed.getQuotes', { uri: post.uri }, (body) => body.posts.length),
    ]).toEqual([
      [3, 1],
      [3, 1],
    ])
  },

  async 'A malformed `atproto-accept-labelers`'({ story, both }, a) {
    await story.put(a, 'feed.post', { text: 'hello' })
    await both.settled()
    both.acceptLabelers = 'not a list'
    const { reference, ours } = await both.call(undefined, 'actor.getProfile', { actor: a.did })
    both.acceptLabelers = ''
    expect([reference.status, ours.status]).toEqual([200, 400])
  },

  async 'A `!takedown` label on a profile record'({ story, both, read }, a) {
    const { uri } = await story.put(a, 'actor.profile', { displayName: 'name' }, 'self')
    const label = {
      src: both.network.bsky.ctx.cfg.modServiceDid,
      uri,
      val: '!takedown',
      neg: false,
      cts: new Date().toISOString(),
    }
    await both.network.bsky.db.db
      .insertInto('label')
      .values({ ...label, cid: '' })
      .execute()
    await followLabeler(both.rig.db, label.src, true)
    await writeLabels(both.rig.db, [{ label: readLabel(label), epoch: null, captures: false }])
    both.acceptLabelers = undefined
    expect(await read(a, 'actor.getProfile', { actor: a.did }, (body) => body.displayName)).toEqual([
      'name',
      undefined,
    ])
    both.acceptLabelers = ''
    await unfollowLabeler(both.rig.db, label.src)
  },

  async 'A repeated like or repost'({ story, read }, a, b) {
    const subject = ref(await story.put(b, 'feed.post', { text: 'hello' }))
    // Under a key of its own, since the PDS would otherwise replace the first.
    for (const rkey of ['2222222222222', '3333333333333'])
      await story.put(a, 'feed.repost', { subject }, rkey)
    expect(await read(b, 'feed.getAuthorFeed', { actor: a.did }, (body) => body.feed.length)).toEqual([2, 1])
  },

  async "An inactive account's records"({ story, read }, a, b) {
    const root = await story.put(a, 'feed.post', { text: 'root' })
    await story.put(a, 'feed.threadgate', { post: root.uri }, root.rkey)
    const { uri } = await story.put(b, 'feed.post', {
      text: 'reply',
      reply: { root: ref(root), parent: ref(root) },
    })
    await story.setActive(a, false)
    expect(await read(b, 'feed.getPostThread', { uri }, (body) => 'threadgate' in body)).toEqual([
      true,
      false,
    ])
  },

  async 'A muted thread'({ story, read }, a, b) {
    const post = await story.put(a, 'feed.post', { text: 'root' })
    await story.tell(a, 'graph.muteThread', { root: post.uri })
    await b.agent.like(post.uri, post.cid)
    expect(await read(a, 'feed.getPosts', { uris: post.uri }, (body) => body.posts[0].likeCount)).toEqual([
      0, 1,
    ])
  },

  async 'An account in two lists'({ story, read }, a, b) {
    for (const list of [
      await story.put(a, 'graph.list', MODLIST),
      await story.put(a, 'graph.list', MODLIST),
    ]) {
      await story.listItem(a, list, b.did)
      await story.put(a, 'graph.listblock', { subject: list.uri })
    }
    expect(
      await read(
        a,
        'actor.getProfile',
        { actor: b.did },
        (body) => body.error ?? 'blockingByList' in body.viewer,
      ),
    ).toEqual(['InternalServerError', true])
  },

  async 'The lists of a silent account'({ story, read }, a) {
    await story.put(a, 'graph.list', MODLIST)
    expect(await read(a, 'actor.getProfile', { actor: a.did }, (body) => body.associated.lists)).toEqual([
      0, 1,
    ])
  },

  async 'Pages of notifications'({ story, both, read }, a, b) {
    const createdAt = new Date().toISOString()
    const facets = [
      {
        index: { byteStart: 0, byteEnd: 1 },
        features: [{ $type: 'app.bsky.richtext.facet#mention', did: a.did }],
      },
    ]
    for (const text of ['one', 'two']) await story.put(b, 'feed.post', { text, facets, createdAt })
    const cursors = await read(a, 'notification.listNotifications', { limit: 1 }, (body) => body.cursor)
    const rest = cursors.map((cursor, side) =>
      both.callOne(side, a.did, 'notification.listNotifications', { cursor }),
    )
    expect((await Promise.all(rest)).map(({ body }) => body.notifications.length)).toEqual([0, 1])
  },

  async 'Notification preferences'({ story, read }, a, b) {
    await story.follow(b, a)
    await story.tell(a, 'notification.putPreferencesV2', {
      follow: { include: 'all', list: false, push: false },
    })
    expect(await read(a, 'notification.listNotifications', {}, reasonsIn)).toEqual([['follow'], []])
  },

  async 'Activity subscriptions'({ story, read }, a, b) {
    await story.follow(a, b)
    await story.tell(a, 'notification.putActivitySubscription', {
      subject: b.did,
      activitySubscription: { post: true, reply: false },
    })
    await story.put(b, 'feed.post', { text: 'news', createdAt: new Date().toISOString() })
    expect(await read(a, 'notification.listNotifications', {}, reasonsIn)).toEqual([[], ['subscribed-post']])
  },

  async 'The unread count'({ story, read }, a, b) {
    const counts = () => read(a, 'notification.getUnreadCount', {}, (body) => body.count)
    const newest = (pick) =>
      read(a, 'notification.listNotifications', {}, (body) => pick(body.notifications[0]))
    await story.follow(b, a)
    await story.tell(a, 'graph.muteActor', { actor: b.did })
    expect(await counts()).toEqual([1, 0])
    await story.tell(a, 'graph.unmuteActor', { actor: b.did })
    const [seenAt] = await newest(({ indexedAt }) => indexedAt)
    await story.tell(a, 'notification.updateSeen', { seenAt })
    expect([await counts(), await newest(({ isRead }) => isRead)]).toEqual([
      [0, 0],
      [false, true],
    ])
  },

  async 'A labeler with a `!takedown` label'({ story, both }, a, b) {
    await story.put(a, 'feed.post', { text: 'hello' })
    const src = both.network.bsky.ctx.cfg.modServiceDid
    const label = { src, uri: a.did, val: '!takedown', neg: false, cts: new Date().toISOString() }
    await both.network.bsky.db.db
      .insertInto('label')
      .values({ ...label, cid: '' })
      .execute()
    await writeLabels(both.rig.db, [{ label: readLabel(label), epoch: null, captures: false }])
    await followLabeler(both.rig.db, src, true)
    await followLabeler(both.rig.db, a.did, false)
    await both.settled()
    both.acceptLabelers = `${src};redact,${a.did}`
    const applied = async (side) =>
      (await both.callOne(side, undefined, 'actor.getProfiles', { actors: b.did })).headers.get(
        'atproto-content-labelers',
      )
    await adminOf(both.origin())('GET', 'labelers')
    expect([await applied(0), await applied(1)]).toEqual([both.acceptLabelers, `${src};redact`])
    both.acceptLabelers = ''
    for (const did of [src, a.did]) await unfollowLabeler(both.rig.db, did)
  },

  async 'Pages of known followers'({ story, read }, a, b) {
    for (const between of [await story.join('between1'), await story.join('between2')]) {
      await story.follow(a, between)
      await story.follow(between, b)
    }
    expect(
      await read(a, 'graph.getKnownFollowers', { actor: b.did, limit: 1 }, (body) => 'cursor' in body),
    ).toEqual([false, true])
  },

  async 'A handle in an AT URI'({ story, read }, a) {
    const uris = (await story.put(a, 'feed.post', { text: 'hello' })).uri.replace(a.did, a.handle)
    expect(await read(a, 'feed.getPosts', { uris }, (body) => body.posts?.length ?? 0)).toEqual([0, 1])
  },

  async Search({ story, read }, a) {
    await story.put(a, 'feed.post', { text: 'Kingfishers' })
    const found = (q) => read(a, 'feed.searchPosts', { q }, (body) => body.posts.length)
    expect([await found('kingfishers'), await found('fish')]).toEqual([
      [0, 1],
      [1, 0],
    ])
  },
}

test('the docs list the differences that there are', { timeout: 300_000 }, async () => {
  const section = /^## Differences.*?(?=^## )/ms.exec(readFileSync(`${ROOT}docs/appview.md`, 'utf8'))[0]
  expect([...section.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, name]) => name)).toEqual(
    Object.keys(DIFFERENCES),
  )

  const both = await bothAppViews()
  const story = new Story(both, 'differences')
  const read = async ({ did }, method, params, pick) => {
    await both.settled()
    const { reference, ours } = await both.call(did, method, params)
    return [pick(reference.body), pick(ours.body)]
  }
  for (const [index, show] of Object.values(DIFFERENCES).entries()) {
    await show({ story, both, read }, await story.join(`first${index}`), await story.join(`second${index}`))
  }
})
