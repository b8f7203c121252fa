import { expect, test } from 'vitest'
import { community, facet, image, images, LIKE, quoting } from './support/community.ts'
import { ref } from './support/rig.ts'

const DAY_MS = 86_400_000
const ago = (ms) => new Date(Date.now() - ms).toISOString()

function searcher(call, viewer, method = 'feed.searchPosts') {
  return async (params) => {
    const texts = []
    let cursor
    do {
      const { body } = await call(viewer, method, { limit: 2, ...params, cursor })
      if (body.error) return `${body.error}: ${body.message}`
      texts.push(...body.posts.map(({ record }) => record.text))
      cursor = body.cursor
    } while (cursor)
    return texts
  }
}

test('posts are found by their words, in any case, accent and script', async () => {
  const { rig, call, post, remove, a } = await community()
  const texts = [
    'The Café by the weir',
    'cafe society',
    'weir the by',
    '東京タワーに行きました',
    '京都と東北',
    '서울에서 만나요',
    'ฉันรักแมว',
    'ＦＵＬＬ width 🦦',
    'a\u0000nul',
    'Привет, МИР',
  ]
  for (const text of texts) post(a, text)
  remove(a, post(a, 'cafe gone'))
  await rig.settled()
  const search = searcher(call, undefined)
  const cases = {
    CAFE: [0, 1],
    'café weir': [0],
    '"by the weir"': [0],
    'weir -cafe': [2],
    'weir -"the by"': [0],
    caf: [],
    東京: [3],
    京: [3, 4],
    タワー: [3],
    ﾀﾜｰ: [3],
    東都: [],
    서울: [5],
    แมว: [6],
    full: [7],
    '🦦': [7],
    nul: [8],
    мир: [9],
  }
  for (const [q, found] of Object.entries(cases)) {
    expect([q, (await search({ q })).sort()]).toEqual([q, found.map((index) => texts[index]).sort()])
  }
  expect(await search({ q: ' ? ' })).toBe('BadQueryString: q has nothing to search for')
  expect(await search({ q: 'a', since: 'last week' })).toMatch(/^BadQueryString: since must be/)
})

test('the newest come first however far apart they are, or else the most liked', async () => {
  const { rig, network, call, post, a, b } = await community()
  const ages = [0, 0.05, 0.5, 1.5, 3, 40, 70, 400, 4000]
  const posts = ages.map((days) => post(a, `heron ${days}`, { createdAt: ago(days * DAY_MS) }))
  network.create(b, LIKE, { subject: ref(posts[7]) })
  await rig.settled()
  const search = searcher(call, undefined)
  const all = ages.map((days) => `heron ${days}`)
  expect(await search({ q: 'heron' })).toEqual(all)
  expect(await search({ q: 'heron', sort: 'top' })).toEqual([all[7], ...all.toSpliced(7, 1)])
  expect(await search({ q: 'heron', since: ago(100 * DAY_MS).slice(0, 10), until: ago(DAY_MS) })).toEqual(
    all.slice(3, 7),
  )
})

test("each of the lexicon's filters narrows a search", async () => {
  const { rig, network, call, post, reply, follow, a, b, c } = await community()
  const root = post(a, 'root', { langs: ['en-GB'], tags: ['Rivers'] })
  const answer = reply(b, 'answer', root)
  reply(c, 'deeper', root, answer)
  post(b, 'mention', {
    facets: [
      facet('mention', { did: c.did }),
      facet('tag', { tag: 'rivers' }),
      facet('tag', { tag: 'fish' }),
    ],
    langs: ['ja'],
  })
  post(b, 'link', { facets: [facet('link', { uri: 'https://www.news.example.com/a/' })] })
  post(c, 'card', {
    embed: {
      $type: 'app.bsky.embed.external',
      external: { uri: 'https://example.org/b', title: '', description: '' },
    },
  })
  post(c, 'picture', { embed: images })
  post(c, 'film', { embed: { $type: 'app.bsky.embed.video', video: image } })
  post(a, 'quote', { embed: quoting(root) })
  follow(a, b)
  await rig.settled()
  const expectEach = async (search, cases) => {
    for (const [params, found] of cases)
      expect([params, (await search(params)).sort().join(' ')]).toEqual([params, found])
  }
  await expectEach(searcher(call, a), [
    [{ q: '*', author: b.handle }, 'answer link mention'],
    [{ q: '*', author: 'nobody.test' }, ''],
    [{ q: '*', mentions: c.handle }, 'mention'],
    [{ q: '*', lang: 'en' }, 'root'],
    [{ q: '*', domain: 'example.com' }, 'link'],
    [{ q: '*', url: 'http://news.example.com/a' }, 'link'],
    [{ q: '*', tag: ['RIVERS'] }, 'mention root'],
    [{ q: '*', tag: ['rivers', 'fish'] }, 'mention'],
    [{ q: 'from:me #rivers' }, 'root'],
    [{ q: `@${c.handle} lang:ja` }, 'mention'],
    [{ q: 'domain:example.org' }, 'card'],
    [{ q: `#rivers -from:${a.handle}` }, 'mention'],
  ])
  const v2 = searcher(call, a, 'feed.searchPostsV2')
  await expectEach(v2, [
    [{ authors: [a.did, b.handle], excludeReplies: true }, 'link mention quote root'],
    [{ hashtags: ['fish', 'rivers'], excludeLanguages: 'ja' }, 'root'],
    [{ domains: ['example.com', 'example.org'], excludeAuthors: c.did }, 'link'],
    [{ embeddedAtUris: root.uri }, 'quote'],
    [{ hasMedia: true }, 'film picture'],
    [{ hasVideo: true }, 'film'],
    [{ replyParentUri: root.uri }, 'answer'],
    [{ threadRootUri: root.uri, sort: 'recent' }, 'answer deeper'],
    [{ repliesOnly: true, following: true }, 'answer'],
    [{ following: true, excludeMentions: c.did, excludeUrls: 'https://news.example.com/a' }, 'answer'],
  ])
  expect(await v2({})).toMatch(/^BadQueryString/)
  network.create(c, 'app.bsky.graph.block', { subject: a.did })
  await rig.settled()
  expect(await v2({ hasMedia: true })).toEqual([])
})

test('accounts are found by handle and name, and those that the viewer follows come first', async () => {
  const { rig, network, call, put, follow, a, b, c } = await community()
  const d = network.createAccount()
  const names = [
    [a, 'Viewer'],
    [b, 'Hérons Daily'],
    [c, 'Grey heron 青鷺'],
    [d, 'Old heron'],
  ]
  for (const [account, displayName] of names) put(account, 'app.bsky.actor.profile', 'self', { displayName })
  put(d, 'app.bsky.actor.profile', 'self', { displayName: 'Renamed' })
  network.setHandle(d, 'kingfisher.sandbox.test')
  follow(d, b)
  follow(c, b)
  follow(a, c)
  await rig.settled()
  const find = async (viewer, q, method = 'actor.searchActors') =>
    (await call(viewer, method, { q })).body.actors.map(({ did }) => did)
  expect(await find(undefined, 'hero')).toEqual([b.did, c.did])
  expect(await find(a, 'HERON', 'actor.searchActorsTypeahead')).toEqual([c.did, b.did])
  for (const q of ['鷺', 'grey her']) expect(await find(a, q)).toEqual([c.did])
  for (const q of ['@k', 'fisher', d.did]) expect(await find(a, q)).toEqual([d.did])
  for (const q of ['%', '', 'old']) expect(await find(a, q)).toEqual([])
})

test('suggestions and trends come from the index', async () => {
  const { rig, network, call, post, put, follow, a, b, c } = await community()
  const [d, e, muted] = [1, 2, 3].map(() => network.createAccount())
  for (const [from, to] of [
    [a, b],
    [b, c],
    [b, muted],
    [c, d],
    [e, d],
    [muted, d],
    [d, a],
  ])
    follow(from, to)
  const feed = (rkey) =>
    put(a, 'app.bsky.feed.generator', rkey, { did: 'did:web:feeds.test', displayName: `${rkey} birds` })
  const [liked, newer] = [feed('water'), feed('garden')]
  network.create(b, LIKE, { subject: ref(liked) })
  for (const account of [a, b, c])
    post(account, 'x', { facets: [facet('tag', { tag: account === a ? 'Flood' : 'flood' })] })
  for (const account of [a, b]) post(account, 'x', { tags: ['川'] })
  for (let n = 0; n < 5; n++) post(a, 'x', { tags: ['spam'] })
  for (const account of [a, b, c, d]) post(account, 'x', { tags: ['stale'], createdAt: ago(2 * DAY_MS) })
  await rig.settled()
  await call(a, 'graph.muteActor', { actor: muted.did })

  const listed = async (viewer, method, params = {}) =>
    Object.values((await call(viewer, method, params)).body)
      .find(Array.isArray)
      .map((item) => item.uri ?? item.did ?? item.link)
  expect(await listed(a, 'actor.getSuggestions')).toEqual([c.did, d.did])
  expect(await listed(undefined, 'actor.getSuggestions', { limit: 1 })).toEqual([d.did])
  expect((await listed(e, 'graph.getSuggestedFollowsByActor', { actor: c.handle }))[0]).toBe(muted.did)
  expect(await listed(undefined, 'feed.getSuggestedFeeds')).toEqual([liked.uri, newer.uri])
  expect(await listed(undefined, 'unspecced.getPopularFeedGenerators', { query: 'gard' })).toEqual([
    newer.uri,
  ])
  expect((await listed(undefined, 'unspecced.getTrendingTopics')).map((link) => link.toLowerCase())).toEqual([
    '/hashtag/flood',
    '/hashtag/%e5%b7%9d',
  ])
})
