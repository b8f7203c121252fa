// What the official app asks for besides feeds and threads: age rules, trends, suggestions, and its old cursors.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { lexicons } from '@atproto/api'
import { tidAt } from '@skyweir/protocol'
import { expect, onTestFinished, test } from 'vitest'
import { METHODS } from '../apps/api/src/methods-table.ts'
import { readAgeRules } from '../packages/bsky/src/age-rules.ts'
import { adminOf } from './support/admin.ts'
import { caller, community, LIKE } from './support/community.ts'
import { temporaryFolder } from './support/folder.ts'
import { createRig, ref } from './support/rig.ts'

const USERS = ['Users', 'UsersForExplore', 'UsersForDiscover', 'UsersForSeeMore', 'OnboardingUsers'].map(
  (name) => `unspecced.getSuggested${name}`,
)
const PACKS = ['unspecced.getSuggestedStarterPacks', 'unspecced.getOnboardingSuggestedStarterPacks']

const rule = (name, fields) => ({ $type: `app.bsky.ageassurance.defs#configRegionRule${name}`, ...fields })
const RULES = [rule('IfDeclaredOverAge', { age: 18, access: 'full' }), rule('Default', { access: 'safe' })]
const REGION = { countryCode: 'US', regionCode: 'MS', minAccessAge: 13, rules: RULES }

const listIn = (body) => Object.values(body).find(Array.isArray)

function saved(content) {
  const folder = temporaryFolder()
  onTestFinished(() => folder[Symbol.dispose]())
  const path = join(folder.path, 'ages.json')
  writeFileSync(path, content)
  return path
}

test('an empty index answers every call of start-up, Explore and onboarding', async () => {
  const rig = await createRig()
  const call = caller(await rig.api())
  const viewer = rig.network.createAccount()
  expect((await call(undefined, 'unspecced.getConfig')).body).toEqual({ topicsEnabled: true })
  expect((await call(undefined, 'ageassurance.getConfig')).body).toEqual({ regions: [] })
  expect((await call(viewer, 'ageassurance.getState', { countryCode: 'GB' })).body).toEqual({
    state: { status: 'unknown', access: 'full' },
    metadata: {},
  })
  for (const method of [...USERS, ...PACKS, 'unspecced.getSuggestedFeeds', 'unspecced.getTrends'])
    for (const account of [viewer, undefined])
      expect(listIn((await call(account, method)).body), method).toEqual([])
})

test("the operator's age rules are served, however the file was saved", async () => {
  const config = { regions: [REGION, { countryCode: 'GB', minAccessAge: 13, rules: RULES }] }
  const text = `\ufeff${JSON.stringify(config, null, 2).replaceAll('\n', '\r\n')}`
  for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le').swap16()])
    expect(await readAgeRules(saved(bytes))).toEqual(config)

  const { rig, call, put, a } = await community({ AGE_ASSURANCE_FILE: saved(Buffer.from(text, 'utf16le')) })
  put(a, 'app.bsky.actor.profile', 'self', { createdAt: '2024-05-01T00:00:00.000Z' })
  await rig.settled()
  expect((await call(undefined, 'ageassurance.getConfig')).body).toEqual(config)
  const stateIn = async (countryCode, regionCode?) =>
    (await call(a, 'ageassurance.getState', { countryCode, regionCode })).body
  expect(await stateIn('US', 'MS')).toEqual({
    state: { status: 'unknown', access: 'unknown' },
    metadata: { accountCreatedAt: '2024-05-01T00:00:00.000Z' },
  })
  const others = [await stateIn('gb', 'SCT'), await stateIn('US', 'OR'), await stateIn('FR')]
  expect(others.map(({ state }) => state.access)).toEqual(['unknown', 'full', 'full'])
  await expect(rig.api({ AGE_ASSURANCE_FILE: '/no/such.json' })).rejects.toThrow(
    /^AGE_ASSURANCE_FILE, \/no\/such\.json: .*no such file/,
  )
})

test.each([
  ['{\n"regions": [] "more"}', /it is not JSON: .*line 2/],
  ['{\n"regions":\n[none]\n}', /it is not JSON: Unexpected token 'o' on line 3$/],
  [Buffer.from('{"é"}', 'latin1'), /save it as UTF-8/],
  ['7', /it must be an object/],
  ['{}', /it must have the property "regions"/],
  [{ minAccessAge: '13' }, /regions\/0\/minAccessAge must be an integer/],
  [{ countryCode: 'usa' }, /regions\/0\/countryCode is "usa": .*capital letters/],
  [{ regionCode: 'US-MS' }, /regions\/0\/regionCode is "US-MS": .*without its country/],
  [{ regioncode: 'MS' }, /regions\/0\/regioncode is not a field.*regionCode/],
  [{ rules: [rule('IfDeclaredOverAge', { access: 'full' })] }, /regions\/0\/rules\/0 must have .*"age"/],
  [
    { rules: [rule('Defualt', { access: 'safe' })] },
    /regions\/0\/rules\/0\/\$type .*configRegionRuleDefault/,
  ],
  [
    { rules: [rule('Default', { access: 'all' })] },
    /regions\/0\/rules\/0\/access is "all": .*none, safe, full/,
  ],
  [{ rules: RULES.slice(0, 1) }, /regions\/0\/rules must end with .*configRegionRuleDefault/],
])('age rules with a fault are refused, with its place and cause: %#', async (given, message) => {
  const isContent = typeof given === 'string' || Buffer.isBuffer(given)
  const path = saved(isContent ? given : JSON.stringify({ regions: [{ ...REGION, ...given }] }))
  const error = await readAgeRules(path).catch((error) => error)
  expect([error.name, error.message.includes(path)]).toEqual(['OperatorError', true])
  expect(error.message).toMatch(message)
})

test('trends and suggestions are ranked, and leave out whom the viewer may not see', async () => {
  const { rig, network, agent, call, post, follow, put, a, b, c } = await community()
  const [star, painter, blocked, muted, removed] = [1, 2, 3, 4, 5].map(() => network.createAccount())
  const made = new Map()
  for (const account of [star, painter, blocked, muted, removed]) {
    follow(b, account)
    const list = network.create(account, 'app.bsky.graph.list', {
      name: 'members',
      purpose: 'app.bsky.graph.defs#referencelist',
    })
    network.create(account, 'app.bsky.graph.listitem', { list: list.uri, subject: c.did })
    made.set(account, {
      feed: network.create(account, 'app.bsky.feed.generator', {
        did: 'did:web:feed.test',
        displayName: 'feed',
      }),
      pack: network.create(account, 'app.bsky.graph.starterpack', { name: 'pack', list: list.uri }),
      post: post(account, 'look', { tags: account === painter ? ['Herons', 'art'] : ['Herons'] }),
    })
  }
  post(star, 'again', { tags: ['herons'] })
  follow(a, b)
  follow(c, star)
  network.create(c, LIKE, { subject: ref(made.get(star).feed) })
  put(c, 'app.bsky.actor.profile', 'self', { joinedViaStarterPack: ref(made.get(star).pack) })
  put(star, 'app.bsky.actor.profile', 'self', { description: 'I like parties, and\nMusic.' })
  network.create(blocked, 'app.bsky.graph.block', { subject: a.did })
  await rig.settled()
  await call(a, 'graph.muteActor', { actor: muted.did })
  await adminOf(agent.serviceUrl)('PUT', 'takedowns', { subject: removed.did })

  const dids = async (viewer, method, params = {}) =>
    listIn((await call(viewer, method, params)).body).map((view) => (view.creator ?? view).did)
  for (const method of [...USERS, ...PACKS, 'unspecced.getSuggestedFeeds']) {
    expect(await dids(a, method), method).toEqual([star.did, painter.did])
    expect(await dids(a, method, { limit: 1 }), method).toEqual([star.did])
    expect(await dids(a, method, { limit: 2 }), method).toEqual([star.did, painter.did])
    expect(await dids(undefined, method), method).toContain(blocked.did)
  }
  const inCategory = (category) => dids(a, USERS[1], { category })
  expect([await inCategory('art'), await inCategory('music'), await inCategory('sports')]).toEqual([
    [painter.did],
    [star.did],
    [],
  ])
  const [pack] = (await call(a, PACKS[0])).body.starterPacks
  expect(pack.listItemsSample.map(({ subject }) => subject.did)).toEqual([c.did])

  const { trends } = (await call(a, 'unspecced.getTrends')).body
  const [first] = (await call(a, 'feed.getPosts', { uris: made.get(star).post.uri })).body.posts
  expect(trends).toMatchObject([
    {
      displayName: '#herons',
      link: '/hashtag/herons',
      postCount: 5,
      startedAt: first.indexedAt,
      actors: [{ did: star.did }, { did: painter.did }],
    },
  ])
})

test("another AppView's cursor is no error, and one that is a time carries on from there", async () => {
  const { rig, network, call, post, put, follow, a, b, c } = await community({ API_RATE_LIMIT: 'off' })
  const posts = ['one', 'two', 'three'].map((text) => post(a, text))
  for (const made of posts) network.create(b, LIKE, { subject: ref(made) })
  const createdAt = '2020-01-01T00:00:00.000Z'
  for (const text of ['x', 'y', 'z']) post(c, text, { createdAt })
  post(a, 'undated', { createdAt: '1970-01-01T00:00:00.000Z' })
  for (const [one, other] of [
    [a, b],
    [b, c],
    [c, b],
  ])
    follow(one, other)
  put(a, 'app.bsky.graph.list', 'list', { name: 'list', purpose: 'app.bsky.graph.defs#curatelist' })
  await rig.settled()

  const feedOf = async ({ did }, cursor?) =>
    (await call(a, 'feed.getAuthorFeed', { actor: did, cursor })).body.feed.map(({ post }) => post)
  const [, two] = await feedOf(a)
  const ms = Date.parse(two.indexedAt)
  for (const cursor of [`${ms}__${two.cid}`, `${ms}__${a.did}`, two.indexedAt, tidAt(ms), `${ms}`])
    expect(
      (await feedOf(a, cursor)).map(({ record }) => record.text),
      cursor,
    ).toEqual(['one', 'undated'])
  const tied = await feedOf(c)
  expect(await feedOf(c, `${Date.parse(createdAt)}__${tied[0].cid}`)).toEqual(tied.slice(1))

  const notifications = async (cursor?) =>
    (await call(a, 'notification.listNotifications', { cursor })).body.notifications.map(
      ({ uri, indexedAt }) => ({ uri, indexedAt }),
    )
  const all = await notifications()
  expect(all).toHaveLength(3)
  expect(await notifications(all[0].indexedAt)).toEqual(all.slice(1))
  const suggested = async (cursor?) => (await call(undefined, 'actor.getSuggestions', { cursor })).body.actors
  expect([await suggested('1'), await suggested(two.indexedAt)]).toEqual([(await suggested()).slice(1), []])
  const known = async (cursor?) =>
    (await call(a, 'graph.getKnownFollowers', { actor: c.did, cursor })).body.followers.length
  expect([await known(), await known(two.indexedAt)]).toEqual([1, 0])

  const given = {
    actor: a.did,
    uri: posts[0].uri,
    list: `at://${a.did}/app.bsky.graph.list/list`,
    q: 'one',
    query: 'one',
  }
  const paged = METHODS.map(({ nsid }) => nsid)
    .filter((nsid) => nsid.startsWith('app.bsky.') && !nsid.endsWith('.getFeed'))
    .filter((nsid) => lexicons.getDef(nsid).parameters?.properties.cursor)
  expect(paged.length).toBeGreaterThan(25)
  for (const method of paged.map((nsid) => nsid.replace('app.bsky.', ''))) {
    const ask = (cursor) => call(a, method, { ...given, cursor })
    for (const { body } of await Promise.all(['90210::bafycid', '3:1:2', 'eyJhIjoxfQ=='].map(ask)))
      expect([listIn(body), body.cursor], method).toEqual([[], undefined])
    for (const { status } of await Promise.all(
      [`${ms}__${two.cid}`, two.indexedAt, tidAt(ms), '25'].map(ask),
    ))
      expect(status, method).toBe(200)
  }
})
