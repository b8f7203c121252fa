import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readFilter, seedFilter } from '@skyweir/scope'
import { expect, test } from 'vitest'
import { temporaryFolder } from './support/folder.ts'
import { altered } from './support/frames.ts'
import { unannounced } from './support/pds.ts'
import { runSkyweir, skyweir } from './support/process.ts'
import { ADMIN_TOKEN, createRig, pathOf, ref, runningRig } from './support/rig.ts'
import { until } from './support/until.ts'

const POST = 'app.bsky.feed.post'

async function administered(settings = {}) {
  const rig = await runningRig(settings)
  const call = (method, path, body?) =>
    fetch(new URL(`/admin/${path}`, rig.agent.serviceUrl), {
      method,
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body,
    })
  const admin = async (...args) => (await call(...args)).json()
  const repos = async (query = '') =>
    (await (await call('GET', `repos${query}`)).text())
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line))
  return {
    rig,
    network: rig.network,
    admin,
    repos,
    tracked: async () => (await repos()).map(({ did }) => did).sort(),
    stored: async () =>
      (await rig.query(`select value ->> 'text' as text from records order by 1`)).map((row) => row.text),
    async complete() {
      await rig.settled()
      await rig.fetched()
    },
  }
}

const didsOf = (...accounts) => accounts.map(({ did }) => did).sort()

test('the admin routes need the token, which is generated and kept if none is set', async () => {
  const rig = await createRig({ ADMIN_TOKEN: '' })
  using folder = temporaryFolder()
  await using api = skyweir(['api'], rig.env, folder.path)
  const url = await api.url()
  const token = readFileSync(join(folder.path, 'data/admin-token'), 'utf8').trim()
  const status = async (authorization, path = 'filter') =>
    (await fetch(`${url}/admin/${path}`, { headers: { authorization } })).status
  expect([
    await status(''),
    await status('Bearer '),
    await status('Bearer wrong', 'repos'),
    await status(`Bearer ${token}`),
  ]).toEqual([401, 401, 401, 200])
  expect(api.stderr + api.stdout).not.toContain(token)
})

test('a set is replaced by an array and patched by an object, and a bad patch changes nothing', async () => {
  const { admin } = await administered()
  expect(await admin('GET', 'filter')).toEqual({ mode: 'full', signals: [], collections: [], excludes: [] })
  await admin('PATCH', 'filter', { mode: 'filter', signals: ['com.example.*', 'a.b.c'] })
  const filter = { mode: 'filter', signals: ['com.example.*', 'd.e.f'], collections: ['app.*'], excludes: [] }
  expect(
    await admin('PATCH', 'filter', {
      signals: { 'a.b.c': false, 'd.e.f': true },
      collections: { 'app.*': true },
    }),
  ).toEqual(filter)
  for (const [body, message] of [
    [{ mode: 'full', excludes: ['app.*.post'] }, /excludes: "app.\*.post" is neither/],
    [{ mode: 'some' }, /mode/],
    [{ collection: [] }, /"collection"/],
    ['{', /JSON/],
  ]) {
    expect(await admin('PATCH', 'filter', body)).toEqual({
      error: 'InvalidRequest',
      message: expect.stringMatching(message),
    })
  }
  expect(await admin('GET', 'filter')).toEqual(filter)
})

test('a setting seeds the filter once, and again only when it has changed', async () => {
  const { rig, admin } = await administered()
  await runSkyweir(['jobs'], { ...rig.env, MODE: 'filter', EXCLUDES: 'a.b.c, d.e.*' })
  await admin('PATCH', 'filter', { mode: 'full' })
  await seedFilter(rig.db, { mode: 'filter', excludes: ['a.b.c', 'd.e.*'] })
  expect(await readFilter(rig.db)).toMatchObject({ mode: 'full', excludes: ['a.b.c', 'd.e.*'] })
  await seedFilter(rig.db, { mode: 'filter', excludes: ['x.y.z'] })
  expect(await readFilter(rig.db)).toMatchObject({ mode: 'full', excludes: ['x.y.z'] })
})

test('collections limit what is stored, excludes win, and widening backfills the tracked repos', async () => {
  const { rig, network, admin, stored, complete } = await administered({ HYDRATE: 'off' })
  await admin('PATCH', 'filter', { collections: ['com.example.*'], excludes: ['com.example.secret'] })
  const [tracked, other] = [network.createAccount(), network.createAccount()]
  for (const account of [tracked, other]) {
    for (const collection of ['com.example.note', 'com.example.secret', POST])
      network.create(account, collection, {
        text: `${account === tracked ? 'tracked' : 'other'} ${collection}`,
      })
  }
  await admin('PUT', 'repos', [{ did: tracked.did }])
  const hydrator = rig.hydrator()
  await complete()
  expect(await stored()).toEqual(['other com.example.note', 'tracked com.example.note'])
  expect(await rig.running.metric('skyweir_events_total', { outcome: 'filtered' })).toBe(4)
  expect((await rig.status()).gaps).toBe(0)

  await admin('PATCH', 'filter', { excludes: { 'org.example.*': true } })
  await rig.fetched()
  expect(await hydrator.metric('skyweir_jobs_total', { kind: 'repo' })).toBe(1)
  await admin('PATCH', 'filter', { collections: { [POST]: true } })
  await rig.fetched()
  expect(await stored()).toEqual(['other com.example.note', `tracked ${POST}`, 'tracked com.example.note'])
})

test('in filter mode, writing to a signal gets an account tracked and backfilled; a forged write does not', async () => {
  const { rig, network, admin, tracked, stored, complete } = await administered({ HYDRATE: 'off' })
  await admin('PATCH', 'filter', { mode: 'filter', signals: ['com.example.*'] })
  const [user, stranger] = [network.createAccount(), network.createAccount()]
  network.create(user, POST, { text: 'before' })
  network.create(stranger, POST, { text: 'unwanted' })
  network.setStatus(stranger, null)
  await rig.settled()
  expect(await rig.query('select from actor')).toEqual([])

  network.create(user, 'com.example.note', { text: 'signal' })
  const forged = network.log.frames.at(
    network.create(stranger, 'com.example.note', { text: 'forged' }).seq - 1,
  )
  forged.frame = altered(forged.frame, (body) => Object.assign(body, { rev: network.nextTid() }))
  rig.hydrator()
  await complete()
  network.create(user, POST, { text: 'later' })
  await complete()
  expect([await tracked(), await stored()]).toEqual([[user.did], ['before', 'later', 'signal']])
})

test("in filter mode, a stranger's hydrated post follows its deletion, and its account's", async () => {
  const { rig, network, admin, stored, complete } = await administered()
  await admin('PATCH', 'filter', { mode: 'filter', collections: [POST, 'app.bsky.feed.like'] })
  const [user, stranger] = [network.createAccount(), network.createAccount()]
  const [one, two] = ['one', 'two', 'unliked'].map((text) => network.create(stranger, POST, { text }))
  for (const post of [one, two])
    network.create(user, 'app.bsky.feed.like', { subject: ref(post), text: 'like' })
  await admin('PUT', 'repos', { did: user.did })
  rig.hydrator()
  await complete()
  expect(await stored()).toEqual(['like', 'like', 'one', 'two'])
  network.commit(
    stranger,
    { path: pathOf(one), record: null },
    { path: `${POST}/new`, record: { text: 'unwanted' } },
  )
  await complete()
  expect(await stored()).toEqual(['like', 'like', 'two'])
  network.setStatus(stranger, 'deleted')
  await complete()
  expect(await rig.query('select from post')).toEqual([])
})

test('repos are put as NDJSON or an array, listed with their status, and deleted with or without their data', async () => {
  const { rig, network, admin, repos, tracked, stored, complete } = await administered({ HYDRATE: 'off' })
  await admin('PATCH', 'filter', { mode: 'filter' })
  const [a, b, c] = ['a', 'b', 'c'].map((text) => {
    const account = network.createAccount()
    network.create(account, POST, { text })
    return account
  })
  network.create(b, 'app.bsky.graph.follow', { subject: a.did, text: 'follow' })
  const lines = (...items) => items.map((item) => JSON.stringify(item)).join('\r\n')
  expect(
    (await admin('PUT', 'repos', `${lines({ did: a.did })}\n\n${lines({ did: 'nobody' })}`)).message,
  ).toBe('line 3, at did: must be a DID')
  expect(await repos()).toEqual([])
  expect(
    await admin('PUT', 'repos', Buffer.from(`\ufeff${lines({ did: a.did }, { did: b.did })}\r\n`, 'utf16le')),
  ).toEqual({ tracked: 2 })
  await admin('PUT', 'repos', [{ did: c.did }])
  expect(await repos(`?did=${a.did}`)).toEqual([
    { did: a.did, tracked: true, status: 'queued', rev: null, error: null, nextRetry: expect.any(String) },
  ])
  rig.hydrator()
  await complete()
  expect(await repos(`?did=${a.did}`)).toMatchObject([{ status: 'synced', rev: a.repo.rev, nextRetry: null }])

  expect(await admin('DELETE', 'repos', lines({ did: b.did, deleteData: true }, { did: c.did }))).toEqual({
    untracked: 2,
    purged: 1,
  })
  network.create(c, POST, { text: 'unwanted' })
  await complete()
  expect([await tracked(), await stored()]).toEqual([[a.did], ['a', 'c']])
  expect((await rig.agent.getProfile({ actor: a.did })).data.followersCount).toBe(0)
  await admin('PUT', 'repos', [{ did: b.did }])
  await rig.fetched()
  expect(await stored()).toEqual(['a', 'b', 'c', 'follow'])
})

test('track reads a file as people save one, and reports the lines that it cannot use', async () => {
  const { rig, network, tracked } = await administered()
  using folder = temporaryFolder()
  const accounts = [1, 2, 3, 4, 5].map(() => network.createAccount())
  const [a, b, c, d, e] = accounts
  const lines = [
    '\ufeffHandle',
    `@${a.handle.toUpperCase()} `,
    '',
    '# friends',
    `https://bsky.app/profile/${b.handle}/post/3k`,
    `"A name",${c.did},example.com`,
    `\u202a@${d.handle}\u202c`,
    'two words',
  ]
  writeFileSync(join(folder.path, 'people.txt'), Buffer.from(lines.join('\r\n'), 'utf16le'))
  const { code, stdout, stderr } = await runSkyweir(['track', 'people.txt', e.did], rig.env, folder.path)
  expect([code, stdout]).toEqual([1, expect.stringContaining('Tracking 5 accounts.')])
  expect(stderr.split('\n')).toEqual([
    expect.stringMatching(/^note: people.txt, line 6 .*: passed over example.com$/),
    'skyweir: people.txt, line 8 ("two words"): not a DID, a handle, a profile link or a list',
    '',
  ])
  expect(await tracked()).toEqual(didsOf(...accounts))
  await runSkyweir(['track', '--remove', a.handle, b.did], rig.env)
  expect(await tracked()).toEqual(didsOf(c, d, e))
})

test('the command and the admin route track the same accounts from a spreadsheet in Windows-1252', async () => {
  const { rig, network, admin, tracked } = await administered()
  using folder = temporaryFolder()
  const [a, b, site, owner] = [1, 2, 3, 4].map(() => network.createAccount())
  const list = network.create(owner, 'app.bsky.graph.list', { name: 'people' }).uri
  const rows = ['sep=;', 'Our people;;', 'Name;Website;Bluesky handle', `Zoé;${site.handle};\xa0${a.handle}`]
  const sheet = (...more) => Buffer.from([...rows, ...more, 'Total;;2'].join('\r\n'), 'latin1')
  const good = sheet(`#2;;${b.handle}`)
  writeFileSync(join(folder.path, 'people.csv'), good)
  expect(await runSkyweir(['track', 'people.csv'], rig.env, folder.path)).toMatchObject({
    code: 0,
    stderr: '',
  })
  expect(await tracked()).toEqual(didsOf(a, b))

  await admin('DELETE', 'repos', [{ did: a.did }, { did: b.did }])
  expect((await admin('POST', 'track', sheet('Bob;;nobody.test'))).message).toMatch(
    /^line 5 .*no account has this handle/,
  )
  expect(await tracked()).toEqual([])
  expect(await admin('POST', 'track', good)).toEqual({ accounts: 2, lists: 0, notes: [] })
  expect(await admin('POST', 'track', Buffer.from(list))).toMatchObject({ lists: 1 })
  expect(await tracked()).toEqual(didsOf(a, b, owner))
})

test("a list's members and an account's follows are tracked, and kept in step", async () => {
  const { rig, network, admin, tracked, complete } = await administered({ HYDRATE: 'off' })
  await admin('PATCH', 'filter', { mode: 'filter', collections: [POST] })
  const [owner, me, member, friend, both, newcomer] = [1, 2, 3, 4, 5, 6].map(() => network.createAccount())
  for (const account of [member, friend, both, newcomer]) network.create(account, POST, { text: 'history' })
  const list = network.create(owner, 'app.bsky.graph.list', { name: 'people' }).uri
  const add = ({ did }, to = list) =>
    network.create(owner, 'app.bsky.graph.listitem', { subject: did, list: to })
  const items = [add(member), add(both)]
  add(newcomer, `${list}other`)
  for (const { did } of [friend, both]) network.create(me, 'app.bsky.graph.follow', { subject: did })
  await rig.settled()

  const link = `https://bsky.app/profile/${owner.handle}/lists/${list.split('/').at(-1)}`
  expect(await runSkyweir(['track', link, '--follows-of', me.handle], rig.env)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`the 2 members of ${list}`),
  })
  expect(await tracked()).toEqual(didsOf(owner, me, member, friend, both))
  rig.hydrator()
  for (const item of items) network.commit(owner, { path: pathOf(item), record: null })
  add(newcomer)
  await complete()
  expect(await tracked()).toEqual(didsOf(owner, me, friend, both, newcomer))
  expect(await rig.query('select from posts where did = $1', [newcomer.did])).toHaveLength(1)
})

test.each([
  ["by each host's listRepos", {}, 25],
  ['by signal', { mode: 'filter', signals: ['com.example.note'] }, 12],
])(
  'the crawler finds repos %s, pauses while the queue is deep, and resumes after a restart',
  async (_name, filter, expected) => {
    const { rig, network, admin, tracked } = await administered({ HYDRATE: 'off', ENABLE_CRAWLER: 'true' })
    await admin('PATCH', 'filter', filter)
    for (let i = 0; i < 25; i++)
      unannounced(network, () =>
        network.create(network.createAccount(), i % 2 ? 'com.example.note' : POST, { text: 'old' }),
      )
    const pages = []
    let isStuck = true
    rig.sandbox.intercept = ({ pathname, searchParams }) => {
      if (pathname.includes('listRepos')) pages.push(searchParams.get('cursor'))
      return isStuck && /(get|describe)Repo$/.test(pathname) ? { status: 400, body: {} } : undefined
    }
    const first = rig.hydrator({ CRAWLER_MAX_WAITING: '10' })
    await until(
      'each of the first page has been tried',
      async () => (await first.metric('skyweir_jobs_total')) >= 10,
    )
    await first.stop()
    expect([pages, (await tracked()).length]).toEqual([[null], 10])

    isStuck = false
    rig.hydrator({ CRAWLER_MAX_WAITING: '10' })
    await until('all are found', async () => (await tracked()).length === expected)
    await rig.fetched()
    expect(pages).toEqual(expected > 20 ? [null, '10', '20'] : [null, '10'])
    expect(await rig.query('select from records')).toHaveLength(expected)
  },
)
