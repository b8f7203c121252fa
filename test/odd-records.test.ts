// Records that are legal, or nearly, and that are easy to index wrongly.

import { readDatetime } from '@skyweir/lexicons'
import { tidAt } from '@skyweir/protocol'
import { expect, test } from 'vitest'
import { CLAIM, claimLexicon } from './support/claims.ts'
import { facet, image, images, LIKE, POST, quoting, REPOST } from './support/community.ts'
import { claiming, clientOf } from './support/graphql.ts'
import { handFed } from './support/indexed.ts'
import { ref } from './support/rig.ts'

const picture = (alt) => ({ ...images, images: [images.images[0], { image, alt }] })
const card = (uri) => ({ $type: 'app.bsky.embed.external', external: { uri, title: '', description: '' } })
const withMedia = (post, media) => ({ $type: 'app.bsky.embed.recordWithMedia', record: quoting(post), media })

test('a post is found by its alt text, its emoji and its symbols', async () => {
  const { agent, index, call, post, a } = await handFed()
  const video = { $type: 'app.bsky.embed.video', video: image, alt: 'A kingfisher dives' }
  const items = [
    { $type: 'app.bsky.embed.gallery#image', image, alt: 'kingfisher', aspectRatio: { width: 1, height: 1 } },
  ]
  const first = post(a, 'image', { embed: picture('Kingfisher 🐦') })
  post(a, 'video', { embed: video })
  post(a, 'gallery', {
    embed: { $type: 'app.bsky.embed.gallery', items: [...items, { $type: 'com.example.item' }] },
  })
  post(a, 'quote image', { embed: withMedia(first, picture('kingfisher')) })
  post(a, 'quote video', { embed: withMedia(first, video) })
  post(a, 'wordy', { embed: picture(Array.from({ length: 3000 }, (_, n) => `w${n}`).join(' ')) })
  const [scotland, wales] = ['gbsct', 'gbwls'].map((code) =>
    String.fromCodePoint(0x1f3f4, ...[...code].map((letter) => 0xe0000 + letter.charCodeAt(0)), 0xe007f),
  )
  const texts = ['vai🇧🇷🇺🇸', '🇷🇺', scotland, wales, '#️⃣ 1️⃣', '1', '5€ → ∞', 'Skyweir™ ‼️', '👍🏽 ❤️', '👩‍🚀']
  for (const text of texts) post(a, text)
  await index()

  const birds = ['gallery', 'image', 'quote image', 'quote video', 'video']
  for (const [q, found] of Object.entries({
    kingfisher: birds,
    '"kingfisher dives"': ['quote video', 'video'],
    'kingfisher -dives -quote': ['gallery', 'image'],
    'image 🐦': ['image'],
    '"weir kingfisher"': [],
    '"dives video"': [],
    wordy: ['wordy'],
    '🇧🇷': [texts[0]],
    '🇷🇺': [texts[1]],
    [scotland]: [scotland],
    '#️⃣': [texts[4]],
    '1⃣': [texts[4]],
    '€': [texts[6]],
    '∞': [texts[6]],
    skyweir: [texts[7]],
    '‼': [texts[7]],
    '👍 ❤': [texts[8]],
    '👩‍🚀': [texts[9]],
  })) {
    const { body } = await call(undefined, 'feed.searchPosts', { q })
    expect([q, body.posts?.map(({ record }) => record.text).sort()]).toEqual([q, found])
  }
  const { nodes } = await clientOf(agent.serviceUrl).get('{ search(query: "kingfisher") { nodes { uri } } }')
  expect(nodes).toHaveLength(birds.length)
})

test("a link of any scheme shows, in answers that Bluesky's client takes", async () => {
  const { rig, agent, index, call, post, put, a } = await handFed()
  const link = (uri) => [facet('link', { uri })]
  const legal = ['git+https://example.com/repo', 'ms-word:open', 'iris.beep://a', 'file:///etc/motd']
  const posts = legal.map((uri) => post(a, uri, { facets: link(uri) }))
  post(a, 'card', { embed: card(legal[0]) })
  post(a, 'quote', { embed: withMedia(posts[0], card(legal[0])) })
  for (const uri of ['example.com', '+a:b', 'git+https://a b', 'git+https:'])
    post(a, uri, { facets: link(uri) })
  put(a, 'app.bsky.actor.profile', 'self', { displayName: 'A', website: legal[0] })
  const list = put(a, 'app.bsky.graph.list', 'list', {
    name: 'list',
    purpose: 'app.bsky.graph.defs#curatelist',
    descriptionFacets: [...link(legal[0]), ...link('https://example.com')],
  })
  await index()

  const { feed } = (await agent.getAuthorFeed({ actor: a.did })).data
  expect(feed.map(({ post }) => post.record.text).reverse()).toEqual([...legal, 'card', 'quote'])
  expect(feed[0].post).toMatchObject({
    author: { displayName: 'A' },
    embed: { record: { uri: posts[0].uri } },
  })
  expect(
    (await call(undefined, 'graph.getList', { list: list.uri })).body.list.descriptionFacets,
  ).toHaveLength(1)
  for (const params of [{ q: legal[0] }, { q: '*', url: legal[0] }])
    expect((await call(undefined, 'feed.searchPosts', params)).body.posts).toHaveLength(3)
  expect(await rig.query('select from records where invalid is not null')).toHaveLength(4)
})

test('a reference by handle names nothing, and its reply is still a reply', async () => {
  const { network, index, call, post, put, a, b } = await handFed()
  const root = post(a, 'root')
  put(a, 'app.bsky.feed.threadgate', root.uri.split('/').at(-1), { post: root.uri, allow: [] })
  const byHandle = { ...ref(root), uri: root.uri.replace(a.did, a.handle) }
  const replies = [
    { root: byHandle, parent: byHandle },
    { root: ref(root), parent: byHandle },
    { root: byHandle, parent: ref(root) },
    { root: ref(root), parent: { ...ref(root), uri: `at://${a.did}/app.bsky.graph.list/one` } },
  ].map((reply) => post(b, 'reply', { reply }))
  const quote = post(b, 'quote', { embed: quoting(byHandle) })
  for (const collection of [LIKE, REPOST]) network.create(b, collection, { subject: byHandle })
  put(b, 'app.bsky.actor.profile', 'self', { pinnedPost: byHandle, joinedViaStarterPack: byHandle })
  await index()

  const texts = async (filter) =>
    (await call(a, 'feed.getAuthorFeed', { actor: b.did, filter, includePins: true })).body.feed.map(
      ({ post }) => post.record.text,
    )
  expect(await texts('posts_no_replies')).toEqual(['quote'])
  expect(await texts('posts_and_author_threads')).toEqual(['quote'])
  expect(await texts('posts_with_replies')).toHaveLength(5)
  const { thread } = (await call(a, 'feed.getPostThread', { uri: root.uri })).body
  expect(thread).toMatchObject({ replies: [], post: { replyCount: 0, quoteCount: 0, likeCount: 0 } })
  expect((await call(a, 'notification.listNotifications')).body.notifications).toEqual([])
  for (const { uri } of [...replies, quote]) {
    expect((await call(a, 'feed.getPostThread', { uri })).status).toBe(200)
    expect((await call(a, 'unspecced.getPostThreadV2', { anchor: uri })).status).toBe(200)
  }
  expect((await call(a, 'actor.getProfile', { actor: b.did })).status).toBe(200)
})

test('notifications of one account, key and time each come once, on pages of any size', async () => {
  const { network, index, call, post, put, a, b, c } = await handFed()
  const [own, other] = [post(a, 'own'), post(c, 'other')]
  const via = ref(network.create(a, REPOST, { subject: ref(other) }))
  const pack = put(a, 'app.bsky.graph.starterpack', 'pack', { name: 'p', list: own.uri })
  const createdAt = network.now()
  for (const collection of [LIKE, REPOST]) {
    put(b, collection, 'self', { subject: ref(own), createdAt })
    put(b, collection, tidAt(1), { subject: ref(other), via, createdAt })
  }
  put(b, 'app.bsky.actor.profile', 'self', { joinedViaStarterPack: ref(pack), createdAt })
  put(b, 'app.bsky.graph.follow', 'self', { subject: a.did, createdAt })
  put(b, POST, 'self', { text: '', reply: { root: ref(own), parent: ref(own) }, createdAt })
  await index()

  for (const limit of [1, 2, 50]) {
    const reasons = []
    let cursor
    do {
      const { body } = await call(a, 'notification.listNotifications', { limit, cursor })
      reasons.push(...body.notifications.map(({ reason }) => reason))
      cursor = body.cursor
    } while (cursor)
    expect(reasons.sort().join(' ')).toBe(
      'follow like like-via-repost reply repost repost-via-repost starterpack-joined',
    )
  }
})

test('in typed queries a readable datetime counts, and null is absence', async () => {
  const { rig, claim, register, get, a } = await claiming()
  const readable = ['2027-03-01', '2027-03-01T10:00', '2027-03-01 12:30:00,5+02', '2027-03-01t11:00z']
  const [{ uri }] = readable.map((dueAt) => claim(a, dueAt, { dueAt }))
  claim(a, 'nulls', { dueAt: null, hours: null, tags: null, about: null, proof: null, place: { city: null } })
  for (const fields of [{ dueAt: 'soon' }, { dueAt: '2027-02-30T10:00' }, { title: null }, { tags: [null] }])
    claim(a, 'invalid', fields)
  claim(a, 'invalid', { helpers: [{ did: null }] })
  await rig.settled()
  await register(claimLexicon, 'OrgExampleClaimActivity')

  const titles = async (args) =>
    (await get(`{ orgExampleClaimActivity(${args}) { nodes { title } } }`)).nodes.map(({ title }) => title)
  expect(await titles('sortBy: dueAt, sortDirection: ASC')).toEqual([...readable, 'nulls'])
  expect(await titles('where: { dueAt: { eq: "2027-03-01T10:00:00Z" } }')).toEqual([readable[1]])
  const typed = await get(`{ record(uri: "${uri}") { ... on OrgExampleClaimActivity { dueAt } } }`)
  expect(typed).toEqual({ dueAt: readable[0] })
  const { nodes } = await get(`{ orgExampleClaimActivity(where: { dueAt: { isNull: true } }) {
    nodes { dueAt tags aboutResolved { uri } proof { __typename } place { city } } } }`)
  expect(nodes).toEqual([
    { dueAt: null, tags: null, aboutResolved: null, proof: null, place: { city: null } },
  ])
  expect(
    await rig.query('select from records where collection = $1 and invalid is not null', [CLAIM]),
  ).toHaveLength(5)

  // A query reads a datetime in SQL, and a subscription reads it here.
  const dates = [
    '0000-01-01',
    '0099-12-31',
    '1969-12-31',
    '2028-02-29',
    '2027-02-29',
    '2027-13-01',
    '2027-01-00',
    '9999-12-31',
  ]
  const times = [
    '',
    'T',
    'T24:00',
    'T25:00',
    ' 10:60',
    'T10:00:60',
    'T10:00:61',
    'T10:00.5',
    't10:00:01,12',
    'T10:00:01.123999',
  ]
  const zones = ['', 'z', '+05', '-0330', '-00:30', '+23:59', '+24:00', '+01:60', '\n']
  const all = dates.flatMap((date) => times.flatMap((time) => zones.map((zone) => date + time + zone)))
  const read = await rig.query(
    'select as_instant(to_jsonb(text))::float8 as ms from unnest($1::text[]) text',
    [all],
  )
  expect(all.filter((text, n) => read[n].ms !== (readDatetime(text) ?? null))).toEqual([])
  expect(readDatetime('0099-12-31t10:00:01,12-0330')).toBe(Date.parse('0099-12-31T13:30:01.120Z'))
})
