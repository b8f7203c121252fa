import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { blobCid } from '@skyweir/protocol'
import { Labeler, Network } from '@skyweir/sandbox'
import { Redis } from 'ioredis'
import { Webhook } from 'standardwebhooks'
import { expect, inject, test, vi } from 'vitest'
import { CLAIM } from '../support/claims.ts'
import { authoring, LIKE } from '../support/community.ts'
import { clientOf } from '../support/graphql.ts'
import { modelOf, snapshotOf } from '../support/model.ts'
import { unannounced } from '../support/pds.ts'
import { createDatabase } from '../support/postgres.ts'
import { receiver } from '../support/receiver.ts'
import { ref } from '../support/rig.ts'
import { connect } from '../support/subscriber.ts'
import { until } from '../support/until.ts'
import { committed, eventually, install, isRunning } from './installation.ts'
import { askAbout, historyOf, LIST_ITEM, storeThroughApi, writeStory } from './stock.ts'
import { released, today } from './versions.ts'

const SECRET = `whsec_${Buffer.from('a secret of the release').toString('base64')}`
const VIEWS =
  `actors profiles posts likes reposts follows blocks records notifications labels label_history takedowns
  blobs repos repo_gaps`.split(/\s+/)

/** Every row of the documented views. The counts are left to the model, since the release's had inactive accounts in them. */
async function viewsOf({ query }) {
  const views = {}
  for (const view of VIEWS) {
    const rows = await query(`select to_json(v) as row from ${view} v`)
    views[view] = rows.map(({ row }) => JSON.stringify(row).replace(/"\w+_count":\d+/g, '')).sort()
  }
  return views
}

/** What a consumer's program would hold. */
function rebuilt(changes) {
  const latest = new Map(changes.map(({ uri, cid }) => [uri, cid]))
  return Object.fromEntries([...latest].filter(([, cid]) => cid))
}

test('all that the release stored, and all that it had yet to do, comes through an upgrade', async () => {
  const history = historyOf('upgrade').play(300)
  const { network } = history
  const { post } = authoring(network)
  const story = await writeStory(network)
  const { a, b, c, d, pictured, list } = story
  const labeler = new Labeler(network, network.createAccount())
  labeler.label(pictured, 'spam')
  labeler.label(d.did, 'rude')
  labeler.label(d.did, 'rude', { neg: true })
  const broken = network.emit('#commit', { repo: a.did })
  const site = await install(network, { LABELERS: labeler.did, HYDRATE_BLOBS: 'true' })
  const { query, sandbox } = site
  const startAll = (version, roles) => Promise.all(roles.map((role) => site.start(version, role)))

  // The release runs, until it has nothing left to do.
  const [api, reader, worker, hydrator] = await startAll(released, ['api', 'reader', 'worker', 'hydrator'])
  const { admin } = clientOf(api.origin)
  await committed(api, network)
  await storeThroughApi(api.origin, story)
  await site.run(released, 'track', list.uri)
  await eventually(() => query('select state from blobs')).toEqual([{ state: 'hashed' }])
  await eventually(() => query(`select did from repos where tracked and status = 'synced'`)).toContainEqual({
    did: b.did,
  })

  // A webhook has taken some events, has refused one, and is now down. One consumer has stopped among the stored
  // records, and another among the changes that followed them.
  let isDown = false
  const endpoint = await receiver(({ body }) => (isDown ? 503 : body.includes('"refused"') ? 400 : 200))
  const hook = (await admin('POST', 'webhooks', { url: endpoint.url, secret: SECRET })).body
  const refused = post(network.createAccount(), 'refused')
  history.play(20)
  await committed(api, network)
  await eventually(() => admin('GET', `webhooks/${hook.id}`)).toMatchObject({ body: { deadLetters: 1 } })
  await until('the webhook has taken events', () => endpoint.taken().length > 5)
  isDown = true
  const oldConsumers = [site.follow(released, 'early', 40), site.follow(released, 'late')]
  await eventually(() => query(`select distinct snapshot::text from consumer where name = 'late'`)).toEqual([
    { snapshot: null },
  ])
  const { uri } = post(network.createAccount(), 'consumed as a change')
  await until('a change is consumed', () => oldConsumers[1].stdout.includes(uri))
  expect(await Promise.all([oldConsumers[0].exited, oldConsumers[1].kill('SIGTERM')])).toEqual([0, 0])
  history.play(40)

  // The directory fails for one newcomer, whose post is parked. The PDS leaves a record and a repo unanswered.
  const [newcomer, stranger, backfilled, fan] = [1, 2, 3, 4].map(() => network.createAccount())
  const past = unannounced(network, () => [
    post(stranger, 'to be fetched'),
    post(backfilled, 'to be backfilled'),
  ])
  const unanswered = new Set()
  sandbox.intercept = ({ href, pathname }) => {
    const asked = decodeURIComponent(href)
    if (asked.includes(newcomer.did)) return { status: 503, body: {} }
    const account = [stranger, backfilled].find(({ did }) => asked.includes(did))
    if (account && pathname.includes('.sync.')) return new Promise(() => unanswered.add(account))
  }
  post(newcomer, 'parked')
  network.create(fan, LIKE, { subject: ref(past[0]) })
  await admin('PUT', 'repos', { did: backfilled.did })
  await committed(api, network)
  await until('both fetches are under way', () => unanswered.size === 2)
  await hydrator.kill('SIGKILL')
  const answers = await askAbout(api.origin, story)
  const commands = ['takedown', 'dead-letters', 'jobs']
  const outputs = await Promise.all(commands.map((command) => site.json(released, command)))

  // The worker dies with entries pending, and more are left unread.
  {
    await using _held = await site.holdBatches()
    history.play(30)
    await until('entries are pending', async () => (await api.status()).stream.pending > 0)
    await worker.kill('SIGKILL')
  }
  history.play(30)
  await eventually(api.status).toMatchObject({
    sources: expect.arrayContaining([expect.objectContaining({ cursor: network.log.lastSeq })]),
  })
  const left = await api.status()
  expect(left).toMatchObject({ parked: 1, deadLetters: 1, jobs: { repos: 1 } })
  expect(Math.min(left.stream.pending, left.stream.lag, left.jobs.records)).toBeGreaterThan(0)
  const redis = new Redis(site.servers().redisUrl)
  expect(await redis.keys('*:jobs:*:want-*').finally(() => redis.disconnect())).not.toEqual([])
  const views = await viewsOf(site)
  const { postgres } = site.servers()
  for (const role of [reader, api]) expect(await role.kill('SIGTERM')).toBe(0)
  await until('the embedded Postgres has stopped', () => !isRunning(postgres.pid))

  // From here on the relay has only what is new, and the PDS gives out only the one repo. So whatever the upgrade lost
  // would stay lost.
  const frames = network.log.frames
    .splice(0, network.log.frames.length - 1)
    .filter((frame) => frame !== broken)
  sandbox.intercept = ({ href, pathname }) =>
    pathname.endsWith('.getRepo') && !decodeURIComponent(href).includes(backfilled.did)
      ? { status: 503, body: {} }
      : undefined
  isDown = false

  // Today's code backs the release's folder up as it is, and then opens it. Nothing has changed before a worker runs.
  await site.run(today, 'backup', 'before.zst')
  const newApi = await site.start(today, 'api')
  expect(await viewsOf(site)).toEqual(views)
  expect(await askAbout(newApi.origin, story)).toMatchObject(answers)
  expect(await Promise.all(commands.map((command) => site.json(today, command)))).toMatchObject(outputs)
  expect(await newApi.status()).toHaveProperty('migrating')
  const { pending, lag } = left.stream
  const status = await newApi.status()
  expect(status).toMatchObject({ parked: 1, deadLetters: 1, jobs: left.jobs, stream: { pending, lag } })
  const letter = await site.run(
    today,
    'dead-letters',
    'payload',
    `${answers['dead-letters'].deadLetters[0].id}`,
  )
  expect(letter.bytes).toEqual(Buffer.from(broken.frame))
  const [{ location }] = await query('select location from blobs')
  expect([...network.blobs.keys()]).toEqual([
    blobCid(readFileSync(location.startsWith('file:') ? new URL(location) : location)),
  ])

  await using copy = await createDatabase(inject('servers').databaseUrl)
  expect(await today.run(['restore', 'before.zst'], { DATABASE_URL: copy.url }, site.folder)).toMatchObject({
    code: 0,
  })
  expect(await viewsOf(copy)).toEqual(views)

  // The other roles finish the release's work, and go on.
  await startAll(today, ['reader', 'worker', 'hydrator'])
  const consumers = ['early', 'late'].map((name) => site.follow(today, name))
  history.play(60)
  await committed(newApi, network)
  const model = await modelOf([...past, ...frames, ...network.log.frames])
  await eventually(() => snapshotOf(query)).toEqual(model)
  await eventually(newApi.status).toMatchObject({
    parked: 0,
    deadLetters: 1,
    gaps: 0,
    stream: { pending: 0, lag: 0 },
  })
  await eventually(() => query('select handle from actors where did = $1', [newcomer.did])).toEqual([
    { handle: newcomer.handle },
  ])
  await eventually(newApi.status).not.toHaveProperty('migrating')
  const client = clientOf(newApi.origin)
  await client.indexed()
  expect((await client.admin('GET', 'lexicons')).body.lexicons).toContainEqual(
    expect.objectContaining({
      nsid: CLAIM,
      indexes: ['dueAt', 'hours'].map((field) =>
        expect.objectContaining({ fields: [field], state: 'ready' }),
      ),
    }),
  )
  expect(await askAbout(newApi.origin, story)).toMatchObject(answers)

  // The list is still tracked, and the labeler still followed from where it was.
  network.create(a, LIST_ITEM, { list: list.uri, subject: c.did })
  labeler.label(c.did, 'new')
  await eventually(() => query('select tracked from repos where did = $1', [c.did])).toEqual([
    { tracked: true },
  ])
  await eventually(() => query('select val from label_history order by seq')).toEqual(
    ['spam', 'rude', 'rude', 'new'].map((val) => ({ val })),
  )

  // The webhook has had each event since it was made, once, in order and signed, but for the one that it refused.
  post(fan, 'the last')
  const subscriber = await connect({ serviceUrl: new URL(newApi.origin) }, `cursor=${hook.cursor + 1}`)
  await Promise.all([subscriber.has('the last'), endpoint.has('the last')])
  const expected = () =>
    history.steadyTimes(subscriber.events.filter(({ commit }) => commit?.cid !== refused.cid))
  await vi.waitFor(() => expect(history.steadyTimes(endpoint.taken())).toEqual(expected()), 30_000)
  const { body, headers } = endpoint.attempts.at(-1)
  new Webhook(SECRET).verify(body, headers)
  expect((await client.admin('GET', `webhooks/${hook.id}/dead-letters`)).body.deadLetters).toMatchObject([
    { event: { commit: { cid: refused.cid } } },
  ])

  // Each consumer went on from where it stopped. It has what the index has, of inactive accounts too.
  const { [story.takenDown.uri]: _withheld, ...records } = (await snapshotOf(query)).records
  for (const [index, consumer] of consumers.entries()) {
    const before = oldConsumers[index].changes()
    const isActive = ([uri]) => model.actors[uri.split('/')[2]]?.[0]
    await eventually(() =>
      Object.fromEntries(Object.entries(rebuilt([...before, ...consumer.changes()])).filter(isActive)),
    ).toEqual(records)
    expect(consumer.changes()).not.toContainEqual(before[0])
  }
})

test("the release's sandbox goes on under today's code, with the admin token that it generated", async () => {
  const unset = ['RELAY_URL', 'PLC_URL', 'HANDLE_RESOLVER_URL', 'START_CURSOR', 'ADMIN_TOKEN']
  const site = await install(
    new Network({ seed: 'unused' }),
    Object.fromEntries(unset.map((name) => [name, ''])),
  )
  const seq = async (role) => (await role.status()).sources.find(({ kind }) => kind === 'relay').committed
  const old = await site.start(released)
  const reached = await until('the history is indexed', async () => (await seq(old)) > 3000 && seq(old))
  expect(await old.kill('SIGTERM')).toBe(0)
  const token = readFileSync(join(site.folder, 'data/admin-token'), 'utf8').trim()

  const upgraded = await site.start(today)
  expect(await seq(upgraded)).toBeGreaterThanOrEqual(reached)
  await until('it has gone on', async () => (await seq(upgraded)) > reached + 10)
  expect(await upgraded.status()).toMatchObject({ deadLetters: 0, parked: 0, gaps: 0 })
  const headers = { authorization: `Bearer ${token}` }
  expect((await fetch(`${upgraded.origin}/admin/filter`, { headers })).status).toBe(200)
  // The sandbox makes its history again at each start. This holds that to the repos that the release indexed.
  await site.run(today, 'audit')
  expect(existsSync(join(site.folder, 'data/index'))).toBe(false)
})
