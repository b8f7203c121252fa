import { Traffic } from '@skyweir/sandbox'
import { pruneChanges, readChanges } from '@skyweir/store'
import { Webhook } from 'standardwebhooks'
import { expect, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { community, facet, POST, quoting } from './support/community.ts'
import { runSkyweir, skyweir } from './support/process.ts'
import { receiver } from './support/receiver.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const SECRET = `whsec_${btoa('a key that is only for tests')}`

async function hooked(overrides = {}) {
  const people = await community(overrides)
  const admin = adminOf(people.agent.serviceUrl)
  const add = async (spec) => `webhooks/${(await admin('POST', 'webhooks', spec)).body.id}`
  return { ...people, admin, add }
}

test('a receiver that is down for a while, with Skyweir killed meanwhile, ends with every event', async () => {
  let isDown = false
  const host = await receiver(() => (isDown ? 'cut' : 200))
  const rig = await createRig()
  const env = {
    ...rig.env,
    WEBHOOK_URL: host.url,
    WEBHOOK_BEARER_TOKEN: 'a-bearer-token',
    WEBHOOK_SECRET: SECRET,
  }
  const traffic = new Traffic(rig.network, 5)
  const flow = () => Array.from({ length: 40 }, () => traffic.step())
  rig.reader()
  await using first = skyweir(['worker'], env)
  flow()
  await until('some are delivered', () => host.taken().length >= 40)
  isDown = true
  flow()
  await rig.committed()
  await until('it has tried twice', () => host.attempts.filter(({ status }) => status === 'cut').length >= 2)
  await first.kill('SIGKILL')
  flow()
  await using second = skyweir(['worker'], env)
  await rig.settled()
  isDown = false

  const logged = (await readChanges(rig.db, 0, 10_000)).flatMap(({ timeUs, changes }) =>
    changes.map(({ did, cid }, n) => [timeUs + n, did, cid]),
  )
  await until('it has caught up', () => host.taken().at(-1).time_us === logged.at(-1)[0])
  expect([
    ...new Map(
      host.taken().map(({ time_us, did, commit }) => [time_us, [time_us, did, commit?.cid]]),
    ).values(),
  ]).toEqual(logged)
  for (const { headers, body, events } of host.attempts) {
    expect(new Webhook(SECRET).verify(body, headers)).toEqual(events[0])
    expect([headers.authorization, headers['webhook-id']]).toEqual([
      'Bearer a-bearer-token',
      `msg_settings_${events[0].time_us}`,
    ])
  }
  const shown = JSON.stringify((await adminOf((await rig.api()).serviceUrl)('GET', 'webhooks')).body)
  expect(first.stderr).toContain('a delivery failed')
  expect(shown + first.stderr + second.stderr).not.toMatch(
    new RegExp(`a-bearer-token|${SECRET.slice(6, 20)}`),
  )
})

test('a webhook selects by collection, account, list or mention, and one that is down delays no other', async () => {
  const { rig, network, post, reply, follow, remove, add, a: bot, b, c } = await hooked()
  const host = await receiver(({ path }) => (path === '/down' ? [503, { 'retry-after': '600' }] : 200))
  const list = network.create(bot, 'app.bsky.graph.list', {
    name: 'friends',
    purpose: 'app.bsky.graph.defs#curatelist',
  })
  const member = (account) =>
    network.create(bot, 'app.bsky.graph.listitem', { list: list.uri, subject: account.did })
  const item = member(b)
  const own = post(bot, 'before')
  // Events of different accounts keep their order only once their keys are known.
  for (const account of [b, c]) network.commit(account)
  await rig.settled()
  const specs = {
    down: {},
    posts: { collections: [POST] },
    one: { dids: [c.did] },
    listed: { lists: [list.uri], collections: ['app.bsky.feed.*'] },
    bot: { mentions: [bot.did] },
  }
  for (const [name, spec] of Object.entries(specs)) await add({ url: `${host.url}/${name}`, ...spec })
  const mention = { facets: [facet('mention', { did: bot.did })] }
  reply(b, 'reply', own)
  reply(bot, 'own reply', own)
  follow(c, bot)
  post(c, 'quote', { embed: quoting(own) })
  post(c, 'plain')
  await host.has('reply', '/listed')
  remove(bot, item)
  member(c)
  await rig.settled()
  post(b, 'no longer listed')
  await rig.settled()
  post(c, 'mention', mention)
  for (const path of ['/posts', '/one', '/listed', '/bot']) await host.has('mention', path)
  expect(host.taken('/posts').map(({ commit }) => commit.record.text)).toEqual([
    'reply',
    'own reply',
    'quote',
    'plain',
    'no longer listed',
    'mention',
  ])
  expect(host.taken('/one').flatMap(({ commit }) => commit?.collection.split('.').at(-1) ?? [])).toEqual([
    'follow',
    'post',
    'post',
    'post',
  ])
  expect(host.texts('/listed').filter((text) => !['quote', 'plain'].includes(text))).toEqual([
    'reply',
    'mention',
  ])
  expect(host.taken('/bot').map(({ commit }) => commit.record.text)).toEqual(['reply', 'quote', 'mention'])
  expect(host.attempts.filter(({ path }) => path === '/down')).toHaveLength(1)
})

test('Retry-After is obeyed, and an event that keeps being rejected is a dead letter that can be replayed', async () => {
  const { rig, post, admin, add, a } = await hooked()
  let isFussy = true
  const host = await receiver(({ body }) =>
    host.attempts.length === 0
      ? [429, { 'retry-after': '1' }]
      : isFussy && body.includes('poison')
        ? 422
        : 200,
  )
  const hook = await add({ url: host.url, collections: [POST], batchSize: 10 })
  await admin('POST', `${hook}/pause`)
  await until(
    'nobody is sending',
    async () =>
      (await rig.query("select from webhook where leased_until < now() + interval '4 seconds'")).length,
  )
  for (const text of ['one', 'poison', 'two', 'three']) post(a, text)
  await rig.settled()
  expect(host.attempts).toEqual([])
  await admin('POST', `${hook}/resume`)
  await host.has('three')
  const [throttled, retried] = host.attempts
  expect([retried.headers['webhook-id'], retried.events.length]).toEqual([throttled.headers['webhook-id'], 4])
  expect(retried.at - throttled.at).toBeGreaterThan(990)
  expect(host.texts()).toEqual(['one', 'two', 'three'])
  expect((await admin('GET', `${hook}/dead-letters`)).body.deadLetters).toMatchObject([
    { error: 'it answered 422', event: { commit: { record: { text: 'poison' } } } },
  ])

  isFussy = false
  await admin('POST', `${hook}/dead-letters/replay`)
  await until('it is no longer one', async () => (await admin('GET', hook)).body.deadLetters === 0)
  await admin('POST', `${hook}/replay`, { cursor: host.taken()[1].time_us })
  await until('they come again', () => host.texts().length === 6)
  expect(host.texts()).toEqual(['one', 'two', 'three', 'poison', 'two', 'three'])
  expect((await admin('DELETE', hook)).status).toBe(200)
  expect([(await admin('GET', hook)).status, (await admin('GET', 'webhooks')).body]).toEqual([
    404,
    { webhooks: [] },
  ])
})

test('what left the log before it was sent is reported, and a bad definition is refused without its secrets', async () => {
  const { rig, post, admin, add, a } = await hooked()
  const host = await receiver()
  post(a, 'before')
  await rig.settled()
  await rig.running.stop()
  const hook = await add({ url: `${host.url}/?key=in-the-query`, secret: 'plain text' })
  await rig.indexer().index([post(a, 'lost')])
  await pruneChanges(rig.db, 0)
  rig.worker()
  post(a, 'after')
  await host.has('after', '/?key=in-the-query')
  const { body: shown } = await admin('GET', hook)
  expect(shown).toMatchObject({
    url: `${host.url}/?…`,
    hasSecret: true,
    missed: { after: expect.any(Number) },
  })
  expect((await admin('POST', `${hook}/replay`, { cursor: shown.missed.after })).body.message).toMatch(
    /too old/,
  )
  const [{ body, headers }] = host.attempts
  expect(new Webhook('plain text', { format: 'raw' }).verify(body, headers).did).toBe(a.did)

  const strict = adminOf((await rig.api({ ALLOW_PRIVATE_HOSTS: 'false' })).serviceUrl)
  for (const [call, spec, message] of [
    [strict, { url: host.url }, /at url: 127.0.0.1 is a private address/],
    [admin, { url: 'file:///hidden' }, /at url: expected a URL/],
    [admin, { url: host.url, secret: 'whsec_hidden!' }, /at secret: expected base64/],
    [admin, { url: host.url, bearerToken: 'hidden\r\nx: y' }, /at bearerToken/],
    [admin, { url: host.url, lists: [a.did] }, /at lists, at 0: expected the AT URI of a list/],
    [admin, Buffer.from('{"secret": hidden}'), /not valid JSON/],
  ]) {
    const { status, body } = await call('POST', 'webhooks', spec)
    expect([status, body.message, body.message.includes('hidden')]).toEqual([
      400,
      expect.stringMatching(message),
      false,
    ])
  }
  const refused = await runSkyweir(['source'], {
    ...rig.env,
    ALLOW_PRIVATE_HOSTS: 'false',
    WEBHOOK_URL: host.url,
  })
  expect(refused).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('WEBHOOK_URL: 127.0.0.1 is a private address'),
  })
})
