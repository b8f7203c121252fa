// A rolling update: the release's processes are still running when the first of today's migrates their database.
import { Labeler } from '@skyweir/sandbox'
import { expect, inject, test, vi } from 'vitest'
import { authoring, LIKE } from '../support/community.ts'
import { clientOf } from '../support/graphql.ts'
import { modelOf, snapshotOf } from '../support/model.ts'
import { unannounced } from '../support/pds.ts'
import { createDatabase } from '../support/postgres.ts'
import { receiver } from '../support/receiver.ts'
import { ref } from '../support/rig.ts'
import { connect } from '../support/subscriber.ts'
import { until } from '../support/until.ts'
import { committed, eventually, install } from './installation.ts'
import { keepDoing } from './keep-doing.ts'
import { callAs, historyOf, writeStory } from './stock.ts'
import { released, today } from './versions.ts'

const INDEX = `actor record edge post mention named_record link gate ended_relation actor_count record_count
  unapplied_event fetch_request`.split(/\s+/)

test("the release's processes lose nothing and write no record once the database is migrated, and there is a way back", async () => {
  const history = historyOf('rolling').play(150)
  const { network } = history
  const { post } = authoring(network)
  const { a, b, c, root, list } = await writeStory(network)
  const labeler = new Labeler(network, network.createAccount())
  const { databaseUrl, redisUrl } = inject('servers')
  await using database = await createDatabase(databaseUrl)
  const site = await install(network, {
    DATABASE_URL: database.url,
    REDIS_URL: redisUrl,
    REDIS_STREAM_KEY: database.name,
    LABELERS: labeler.did,
    DB_POOL_SIZE: '4',
  })
  const { query } = database

  // The operator keeps a copy of the database, to go back to.
  const first = await site.start(released)
  await committed(first, network)
  await first.kill('SIGTERM')
  await using copy = await createDatabase(databaseUrl, database.name)

  const old = await Promise.all(
    ['api', 'reader', 'worker', 'hydrator'].map((role) => site.start(released, role)),
  )
  const [oldApi, oldReader, oldWorker, oldHydrator] = old
  const endpoint = await receiver()
  const hook = (
    await clientOf(oldApi.origin).admin('POST', 'webhooks', { url: endpoint.url, batchSize: 100 })
  ).body
  const consumer = site.follow(released, 'unchanged')
  await until('the consumer has begun', () => consumer.changes().length > 0)

  // The migration has to get its locks from a busy worker and a busy API.
  const reads = [
    ['feed.getTimeline', {}],
    ['feed.getPostThread', { uri: root.uri }],
    ['feed.getAuthorFeed', { actor: b.did }],
    ['feed.searchPosts', { q: 'heron' }],
    ['actor.getProfile', { actor: b.did }],
    ['graph.getList', { list: list.uri }],
    ['notification.listNotifications', {}],
  ]
  const load = [
    keepDoing(() => history.play(1), 20),
    ...reads.map(([method, params]) => keepDoing(() => callAs(oldApi.origin, a, method, params), 0)),
  ]
  const api = await site.start(today, 'api')
  await Promise.all(load.map(({ stop }) => stop()))

  // Only the release's worker and hydrator are there to do anything with what comes now.
  const contents = () => Promise.all(INDEX.map((table) => query(`select t::text from ${table} t order by 1`)))
  const before = await contents()
  const stranger = network.createAccount()
  const past = unannounced(network, () => post(stranger, 'to be fetched'))
  network.create(c, LIKE, { subject: ref(past) })
  labeler.label(root, 'spam')
  history.play(50)
  const failures = (role, doing) => role.stderr.split(`${doing} failed`).length
  const [batches, queues] = [
    failures(oldWorker, 'indexing a batch'),
    failures(oldHydrator, 'filling the queue'),
  ]
  await until('the old worker keeps failing', () => failures(oldWorker, 'indexing a batch') > batches + 2)
  await until('the old hydrator keeps failing', () => failures(oldHydrator, 'filling the queue') > queues + 2)
  await eventually(api.status).toMatchObject({
    sources: expect.arrayContaining([
      expect.objectContaining({ kind: 'relay', cursor: network.log.lastSeq }),
    ]),
  })
  expect(await contents()).toEqual(before)

  // The old API still reads, and takes private state. What docs/deployment.md says that it cannot do, fails.
  for (const [method, params] of reads)
    expect.soft((await callAs(oldApi.origin, a, method, params)).status, method).toBe(200)
  expect((await callAs(oldApi.origin, b, 'bookmark.createBookmark', ref(root))).status).toBe(200)
  expect((await callAs(oldApi.origin, a, 'actor.searchActors', { q: 'heron' })).status).toBe(500)
  for (const path of ['jobs', 'dead-letters'])
    expect.soft((await clientOf(oldApi.origin).admin('GET', path)).status, path).toBe(500)
  const statusOf = async ({ origin }, path) => (await fetch(origin + path)).status
  for (const role of old)
    expect([await statusOf(role, '/ready'), await statusOf(role, '/status')]).toEqual([200, 503])
  expect(await released.run(['worker'], site.env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('from a newer Skyweir'),
  })

  // Today's worker and hydrator catch up beside the old ones, with the old reader still leading.
  await Promise.all(['worker', 'hydrator', 'reader'].map((role) => site.start(today, role)))
  const model = () => modelOf([past, ...network.log.frames])
  history.play(50)
  await eventually(() => snapshotOf(query)).toEqual(await model())
  expect(oldReader.stderr).not.toMatch(/"level":"error"/)

  await Promise.all(old.map((role) => role.kill('SIGTERM')))
  history.play(50)
  const last = post(c, 'the last')
  await committed(api, network)
  await eventually(() => snapshotOf(query)).toEqual(await model())
  await eventually(api.status).not.toHaveProperty('migrating')
  expect(await api.status()).toMatchObject({ deadLetters: 0, parked: 0, gaps: 0 })
  expect(await query('select val from labels')).toEqual([{ val: 'spam' }])
  expect((await callAs(api.origin, b, 'feed.getPosts', { uris: [root.uri] })).body.posts).toMatchObject([
    { bookmarkCount: 1, viewer: { bookmarked: true } },
  ])
  await site.run(today, 'audit', '--sample', '0')

  // The webhook and the consumer, which is still the release's, have missed nothing.
  const subscriber = await connect({ serviceUrl: new URL(api.origin) }, `cursor=${hook.cursor + 1}`)
  await Promise.all([subscriber.has('the last'), endpoint.has('the last')])
  const times = (events) => new Set(history.steadyTimes(events))
  await vi.waitFor(() => expect(times(endpoint.taken())).toEqual(times(subscriber.events)), 30_000)
  const { records } = await model()
  await eventually(() =>
    Object.fromEntries(consumer.changes().map(({ uri, cid }) => [uri, cid])),
  ).toMatchObject(records)
  expect(records).toHaveProperty([last.uri])

  // Going back: the release, on the copy and with a new stream, reads the relay again from the copy's checkpoint.
  const back = await site.start(released, undefined, { DATABASE_URL: copy.url, REDIS_STREAM_KEY: copy.name })
  await committed(back, network)
  await eventually(async () => (await snapshotOf(copy.query)).records).toEqual(records)
  await back.kill('SIGTERM')
})
