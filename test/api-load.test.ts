import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { lexicons } from '@atproto/api'
import { Catalog } from '@skyweir/lexicons'
import { expect, inject, onTestFinished, test } from 'vitest'
import { METHODS } from '../apps/api/src/methods-table.ts'
import { addCrowd } from './bench/crowd.ts'
import { caller, community, FOLLOW, LIKE, quoting, REPOST } from './support/community.ts'
import { createDatabase } from './support/postgres.ts'
import { createRig, ref } from './support/rig.ts'
import { rowsReadBy, statementsOf } from './support/statements.ts'
import { callXrpc, serviceToken, signerOf } from './support/xrpc.ts'

test('replicas share one limit, which is for each viewer, or else each address', async () => {
  const { rig, post, a, b } = await community()
  for (const account of [a, b]) post(account, 'hello')
  await rig.settled()
  const settings = { API_RATE_LIMIT: '3/60' }
  const [one, two] = [caller(await rig.api(settings)), caller(await rig.api(settings))]
  const ask = (call, viewer, headers = {}) => call(viewer, 'actor.getProfile', { actor: a.did }, { headers })
  for (const viewer of [undefined, a, b]) {
    const answers = []
    for (const [n, call] of [one, two, one, two].entries())
      answers.push(await ask(call, viewer, { 'x-forwarded-for': `192.0.2.${n}` }))
    expect(answers.map(({ status, headers }) => `${status} ${headers.get('ratelimit-remaining')}`)).toEqual([
      '200 2',
      '200 1',
      '200 0',
      '429 0',
    ])
    const { headers, body } = answers[3]
    expect([body.error, headers.get('ratelimit-limit'), headers.get('ratelimit-policy')]).toEqual([
      'RateLimitExceeded',
      '3',
      '3;w=60',
    ])
    expect(Number(headers.get('retry-after'))).toBeGreaterThan(0)
    expect(Number(headers.get('ratelimit-reset'))).toBeGreaterThan(Date.now() / 1000)
  }
  expect(
    (await ask(caller(await rig.api({ API_RATE_LIMIT: 'off' })), a)).headers.get('ratelimit-limit'),
  ).toBeNull()
})

test("a forged token spends its sender's allowance and not the viewer's, and causes no lookup once that is gone", async () => {
  const { rig, call, post, a, b } = await community({ API_RATE_LIMIT: '2/60' })
  post(a, 'hello')
  await rig.settled()
  let lookups = 0
  rig.sandbox.intercept = () => void lookups++
  const statuses = []
  for (let n = 0; n < 4; n++)
    statuses.push((await call(b, 'feed.getTimeline', {}, { claims: { iss: a.did } })).status)
  expect([statuses, lookups]).toEqual([[401, 401, 429, 429], 2])
  expect((await call(a, 'feed.getTimeline')).headers.get('ratelimit-remaining')).toBe('1')
})

test("behind a trusted proxy it is the address that the proxy saw, and for IPv6 that address's /64", async () => {
  const call = caller(
    await (await createRig()).api({ API_RATE_LIMIT: '1/60', TRUSTED_PROXIES: '127.0.0.0/8' }),
  )
  const statuses = []
  for (const chain of [
    '192.0.2.1',
    '192.0.2.2',
    '192.0.2.9, 192.0.2.1',
    '2001:db8::1',
    '2001:db8::2',
    '2001:db8:0:1::1',
  ]) {
    statuses.push(
      (await call(undefined, 'unspecced.getConfig', {}, { headers: { 'x-forwarded-for': chain } })).status,
    )
  }
  expect(statuses).toEqual([200, 200, 429, 200, 429, 200])
})

test.each(['closed', 'frozen'])(
  'while Redis is %s reads go on, even for a new viewer, and are still limited',
  async (fault) => {
    const sockets = []
    let isDown = false
    const redis = new URL(inject('servers').redisUrl)
    const proxy = createServer((socket) => {
      sockets.push(socket.on('error', () => {}))
      if (isDown) return void (fault === 'closed' && socket.destroy())
      const onward = connect(Number(redis.port), redis.hostname).on('error', () => {})
      sockets.push(onward)
      socket.pipe(onward).pipe(socket)
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      for (const socket of sockets) socket.destroy()
      proxy.close()
    })
    const rig = await createRig({
      REDIS_URL: redis.href.replace(redis.port, proxy.address().port),
      API_RATE_LIMIT: '3/60',
    })
    const call = caller(await rig.api())
    const [known, newcomer] = [rig.network.createAccount(), rig.network.createAccount()]
    expect((await call(known, 'feed.getTimeline')).status).toBe(200)

    isDown = true
    for (const socket of sockets) fault === 'closed' ? socket.destroy() : socket.unpipe()
    const statuses = []
    for (let n = 0; n < 4; n++) statuses.push((await call(known, 'feed.getTimeline')).status)
    expect(statuses).toEqual([200, 200, 200, 429])
    expect((await call(newcomer, 'feed.getTimeline')).status).toBe(200)
  },
)

test('a query that runs too long is stopped, and the next request is served', async () => {
  const { rig, call, post, a } = await community({ STATEMENT_TIMEOUT_MS: '1000' })
  post(a, 'hello')
  await rig.settled()
  const blocker = await rig.database.pool.connect()
  await blocker.query('begin; lock table post')
  const answer = await call(undefined, 'feed.getAuthorFeed', { actor: a.did })
  await blocker.query('rollback')
  blocker.release()
  expect([answer.status, answer.body.message]).toEqual([503, 'The query took too long'])
  expect((await call(undefined, 'feed.getAuthorFeed', { actor: a.did })).body.feed).toHaveLength(1)
})

test('reads go to a replica that refuses writes, and a viewer still reads what it has just stored', async () => {
  const { rig, post, a } = await community()
  post(a, 'hello')
  await rig.settled()
  // One that is so far behind that it is empty.
  const { databaseUrl, template } = inject('servers')
  await using replica = await createDatabase(databaseUrl, template)
  await replica.query(`alter database ${replica.name} set default_transaction_read_only = on`)
  const call = caller(await rig.api({ DATABASE_READ_URL: replica.url }))
  const timeline = await call(a, 'feed.getTimeline')
  expect([timeline.body.feed, timeline.headers.get('atproto-repo-rev')]).toEqual([[], null])
  await call(a, 'draft.createDraft', { draft: { posts: [{ text: 'soon' }] } })
  expect((await call(a, 'draft.getDrafts')).body.drafts).toHaveLength(1)
})

test('a page costs no more queries for fifty items than for two', async () => {
  const { rig, network, call, post, reply, follow, a, b } = await community()
  const root = post(a, 'root')
  for (let n = 0; n < 60; n++) {
    const fan = network.createAccount()
    follow(a, fan)
    follow(fan, a)
    network.create(fan, LIKE, { subject: ref(root) })
    const answer = reply(fan, 'an answer', root, post(b, 'a quote', { embed: quoting(post(b, 'quoted')) }))
    network.create(a, REPOST, { subject: ref(answer) })
  }
  await rig.settled()
  const pages = {
    'feed.getTimeline': {},
    'feed.getAuthorFeed': { actor: a.did },
    'feed.getLikes': { uri: root.uri },
    'feed.searchPosts': { q: 'quote' },
    'graph.getFollowers': { actor: a.did },
    'notification.listNotifications': {},
  }
  for (const [method, params] of Object.entries(pages)) {
    const count = async (limit) => {
      const statements = await statementsOf(async () => {
        expect(
          Object.values((await call(a, method, { ...params, limit })).body).find(Array.isArray),
        ).toHaveLength(limit)
      })
      return statements.length
    }
    const few = await count(2)
    expect(few, method).toBeLessThanOrEqual(12)
    expect(await count(50), method).toBeLessThanOrEqual(few)
  }
})

test('no statement reads more of an index for a crowd of thousands than a page needs', async () => {
  const { rig, call, post, a, b, c } = await community()
  for (const account of [a, b, c]) post(account, 'hello')
  await rig.settled()
  const uri = await addCrowd(rig.database.url, a.did, b.did, 4000)
  const calls = [
    [c, 'feed.getLikes', { uri }],
    [c, 'feed.getPostThread', { uri }],
    [c, 'graph.getFollowers', { actor: b.did }],
    [c, 'graph.getFollows', { actor: a.did }],
    [c, 'actor.getProfile', { actor: b.did }],
    [c, 'feed.getAuthorFeed', { actor: b.did }],
    [c, 'feed.searchPosts', { q: 'crowd' }],
    [b, 'notification.listNotifications', {}],
    [a, 'feed.getTimeline', {}],
  ]
  for (const [viewer, method, params] of calls) {
    const rows = await rowsReadBy(async () =>
      expect((await call(viewer, method, { ...params, limit: 10 })).status).toBe(200),
    )
    // The timeline looks once or twice at each of the 200 accounts followed, which have 6,000 items.
    expect([method, rows > 0, rows < (method === 'feed.getTimeline' ? 1500 : 500) || rows]).toEqual([
      method,
      true,
      true,
    ])
  }
})

test('whatever is put in a parameter or a field, the answer is no 500', async () => {
  const { rig, network, agent, post, a, b } = await community({ API_RATE_LIMIT: 'off' })
  const made = post(b, 'hello')
  network.create(a, FOLLOW, { subject: b.did })
  await rig.settled()
  const good = {
    did: b.did,
    'at-identifier': b.did,
    handle: b.handle,
    'at-uri': made.uri,
    cid: made.cid,
    nsid: LIKE,
    datetime: network.now(),
    tid: network.nextTid(),
    uri: 'https://example.com',
    language: 'en',
  }
  const odd = [
    '',
    ' ',
    '\0',
    "'; --",
    '%_\\',
    '"',
    '😀'.repeat(300),
    '-1',
    '1e999',
    '0001-01-01',
    '999999999999999_999999999999999_x',
    'at://did:plc:abc',
    `at://nobody.test/${LIKE}/x`,
    `${made.uri}#/x`,
    'did:web:a%2Fb',
    'nobody.test',
  ]
  const sample = ({ type, format, items }) =>
    type === 'array' ? [sample(items)] : { string: good[format] ?? 'hello', boolean: true, integer: 1 }[type]
  const failures = []
  let refusals = 0
  for (const { nsid } of METHODS) {
    const { parameters, input } = lexicons.getDef(nsid) ?? new Catalog().def(nsid)
    const { properties = {}, required = [] } = input?.schema ?? parameters ?? {}
    const base = Object.fromEntries(
      required.map((name) => [
        name,
        name === 'subject' && nsid.startsWith('dev.') ? made.uri : sample(properties[name]),
      ]),
    )
    for (const [name, { type }] of Object.entries(properties)) {
      const values = type === 'boolean' || type === 'integer' ? odd.slice(6, 9) : odd
      await Promise.all(
        (input ? [...values, null, 7, [{}]] : values).map(async (value) => {
          const { status, body } = await callXrpc(
            agent.serviceUrl,
            nsid,
            { ...base, [name]: value },
            { signer: signerOf(a) },
          )
          if (status === 400) refusals++
          if (status >= 500 || (name === 'limit' && !body.message.includes(name)))
            failures.push([nsid, name, value, body])
        }),
      )
    }
    if (!properties.cursor || /getFeed$|getList$/.test(nsid)) continue
    const { body } = await callXrpc(
      agent.serviceUrl,
      nsid,
      { ...base, query: 'a', actor: a.did, cursor: 'no cursor' },
      { signer: signerOf(a) },
    )
    if (!body.message?.startsWith('cursor')) failures.push([nsid, 'cursor', body])
  }
  expect(failures).toEqual([])
  expect(refusals).toBeGreaterThan(1000)
})

test('a body that is too large, too deep or not JSON is refused with the reason', async () => {
  const rig = await createRig({ SERVICE_DID: 'did:web:view.test' })
  const lxm = 'app.bsky.actor.putPreferences'
  const url = new URL(`/xrpc/${lxm}`, (await rig.api()).serviceUrl)
  const authorization = `Bearer ${await serviceToken(signerOf(rig.network.createAccount()), { aud: 'did:web:view.test', lxm })}`
  const send = async (body, type = 'application/json') => {
    const response = await fetch(url, {
      method: 'POST',
      body,
      headers: { authorization, ...(body && { 'content-type': type }) },
    })
    return `${response.status} ${(await response.json()).message}`
  }
  expect(await send(`"${'x'.repeat(256_000)}"`)).toMatch(/^413 .*too large/)
  expect(await send(`{"preferences":${'['.repeat(50_000)}${']'.repeat(50_000)}}`)).toMatch(/^400 .*128/)
  expect(await send('{"preferences":')).toMatch(/^400 .*JSON/)
  expect(await send('a=b', 'application/x-www-form-urlencoded')).toMatch(/^400 .*Media Type/)
  expect(await send(undefined)).toMatch(/^400 Input must be an object/)
  expect(await send('{"preferences":[{"$type":"com.example.pref"}]}')).toMatch(/^400 .*preferences\/0/)
})
