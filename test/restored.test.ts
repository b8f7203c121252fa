import { decodeFirst } from '@atcute/cbor'
import { endGeneration } from '@skyweir/db'
import { fetchMetrics, Runner } from '@skyweir/fetch'
import { loadJob } from '@skyweir/fetch/jobs'
import { readSweep, requestRecords } from '@skyweir/fetch-request'
import { readOverview } from '@skyweir/monitor'
import { parseRecordUri } from '@skyweir/protocol'
import { createLog } from '@skyweir/runtime'
import { Network, Traffic } from '@skyweir/sandbox'
import { openSource, rewindIfNeeded } from '@skyweir/source'
import { Registry } from 'prom-client'
import { consumer } from 'skyweir'
import { expect, inject, onTestFinished, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { POST } from './support/community.ts'
import { labelled, startLabeler } from './support/labels.ts'
import { modelOf } from './support/model.ts'
import { unannounced } from './support/pds.ts'
import { connect as openPostgres } from './support/postgres.ts'
import { receiver } from './support/receiver.ts'
import { createRig } from './support/rig.ts'
import { connect } from './support/subscriber.ts'
import { until } from './support/until.ts'

/** Copies the rig's database as it is. What it returns puts the copy in its place, and cuts every connection. */
async function copyOf({ database: { name } }) {
  const admin = openPostgres(inject('servers').databaseUrl)
  onTestFinished(() => admin[Symbol.asyncDispose]())
  async function whileClosed(statement) {
    await admin.query(`alter database ${name} allow_connections false`)
    await until('it is free', async () => {
      await admin.query('select pg_terminate_backend(pid) from pg_stat_activity where datname = $1', [name])
      return (await admin.query('select from pg_stat_activity where datname = $1', [name])).length === 0
    })
    await admin.query(statement)
  }
  await whileClosed(`create database ${name}_copy template ${name} strategy file_copy`)
  await admin.query(`alter database ${name} allow_connections true`)
  return async () => {
    await whileClosed(`alter database ${name} rename to ${name}_lost`)
    await admin.query(`alter database ${name}_copy rename to ${name}`)
  }
}

/** Each call brings accounts that the index has not seen, so that their ids are drawn after the last. */
function play(network, events) {
  const traffic = new Traffic(network, 8)
  for (let i = 0; i < events; i++) traffic.step()
  return traffic
}

const isExact = async (rig) => expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))

test('started on an old copy beside a live Redis, it says so, and reads again from the checkpoint', async () => {
  const rig = await createRig({}, new Network({ seed: 'restored' }))
  let roles = [rig.reader(), rig.worker()]
  play(rig.network, 100)
  await rig.settled()
  const copiedAt = rig.network.log.lastSeq
  const restore = await copyOf(rig)
  play(rig.network, 150)
  await rig.settled()
  await Promise.all(roles.map((role) => role.stop()))
  await restore()

  // With no reader yet, nothing that Redis remembers may move the checkpoint.
  roles = [rig.worker()]
  const { lastSeq } = rig.network.log
  await rig.logged(/Postgres went back/)
  await until('the cursor is back', async () => (await rig.status()).sources[0].cursor === copiedAt)
  const { sources, findings } = await readOverview(rig)
  expect(sources).toMatchObject([
    { committed: copiedAt, anomaly: { kind: 'restored', cursor: lastSeq, seq: copiedAt } },
  ])
  expect(JSON.stringify(findings)).toContain(`Postgres went back from seq ${lastSeq}`)

  rig.reader()
  await rig.settled()
  await isExact(rig)
  await until('the anomaly has passed', async () => !(await rig.status()).sources[0].anomaly)
})

test('after a failover under running roles the index is exact, and no cursor skips what is logged anew', async () => {
  const rig = await createRig({ HYDRATE: 'off' }, new Network({ seed: 'failover' }))
  const { network } = rig
  const agent = await rig.api()
  const admin = adminOf(agent.serviceUrl)
  const [hook, labeler] = [await receiver(), await startLabeler(network)]
  await admin('POST', 'webhooks', { url: hook.url, batchSize: 500 })
  await admin('PUT', 'labelers', { labeler: labeler.did })
  const reader = rig.reader()
  rig.worker()
  const stopping = new AbortController()
  const consumed = new Set()
  const consuming = (async () => {
    const options = {
      name: 'view',
      collections: [POST],
      databaseUrl: rig.env.DATABASE_URL,
      signal: stopping.signal,
    }
    for await (const change of consumer(options)) consumed.add(change.ack() ?? change.record?.text)
  })()
  onTestFinished(() => stopping.abort() ?? consuming)
  const say = (text) => network.create(network.createAccount(), POST, { text })
  const all = () => Promise.all([rig.settled(), labelled(rig, labeler)])

  play(network, 50)
  say('copied')
  labeler.label('did:example:a', 'copied')
  await all()
  await until('the consumer has begun', () => consumed.has('copied'))
  const restore = await copyOf(rig)

  // Many small batches, so that the lost log has more rows than will be logged anew.
  const subscriber = await connect(agent)
  const traffic = play(network, 50)
  for (let i = 0; i < 12; i++) {
    say(`lost ${i}`)
    labeler.label('did:example:a', `lost-${i}`)
    await subscriber.has(`lost ${i}`)
  }
  await all()
  await Promise.all([hook.has('lost 11'), until('the consumer has it', () => consumed.has('lost 11'))])
  const [lost] = await rig.query(
    'select (select max(id) from change_log) as row, (select max(id) from label_event) as seq',
  )
  const lostTime = subscriber.events.at(-1).time_us

  // These come first in the new log, and other accounts get the ids that the worker remembers.
  await reader.stop()
  await restore()
  await rig.query(`insert into actor (did) select 'did:example:' || n from generate_series(1, 50) n`)
  for (let i = 0; i < 30; i++) traffic.step()
  say('new')
  labeler.label('did:example:b', 'new')
  rig.reader()
  await all()
  await rig.query(`delete from actor where starts_with(did, 'did:example:')`)
  await isExact(rig)
  expect(await rig.query('select from actors where handle is null and active')).toEqual([])

  const resumed = await connect(agent, `cursor=${lostTime + 1}`)
  await Promise.all([
    resumed.has('new'),
    hook.has('new'),
    until('the consumer has it', () => consumed.has('new')),
  ])
  expect(resumed.texts()).toEqual(expect.arrayContaining(['lost 0', 'lost 11']))
  const [{ skipped }] = await rig.query(
    'select count(*) as skipped from change_log where id <= $1 and logged_at > to_timestamp($2)',
    [lost.row, lostTime / 1e6],
  )
  expect(skipped).toBe(0)
  const read = (frame) => decodeFirst(decodeFirst(frame)[1])[0]
  const labels = await connect(agent, `cursor=${lost.seq}`, {
    path: '/xrpc/com.atproto.label.subscribeLabels',
    read,
  })
  await until('the labels have come again', () => labels.events.length === 13)
})

test('commits that are lost beyond the checkpoint are read again too, and a clean stop causes no reading', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const say = (text) => rig.network.create(account, POST, { text })
  const [reader, worker] = [rig.reader(), rig.worker()]
  say('first')
  await rig.settled()
  await worker.stop()

  // Read, and waiting in the stream when Postgres restarts.
  say('waiting')
  await until('it is in the stream', async () => (await rig.status()).stream.lag === 1)
  await reader.stop()
  await endGeneration(rig.db)
  const second = rig.worker()
  await rig.committed()
  await second.stop()
  expect(JSON.stringify(rig.logs)).not.toMatch(/reading again|went back/)

  // Acknowledged by a worker whose commit, like any checkpoint after it, is then lost.
  rig.reader()
  say('acknowledged')
  const { redis, key, group } = rig.stream
  const [[, [[id]]]] = await until('it is read', () =>
    redis.xreadgroup('GROUP', group, 'gone', 'STREAMS', key, '>'),
  )
  await redis.xack(key, group, id)
  await endGeneration(rig.db)
  rig.worker()
  await rig.settled()
  await isExact(rig)
})

test('a checkpoint that goes back on the same server is noticed', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  rig.reader()
  rig.worker()
  rig.network.create(account, POST, { text: 'kept' })
  await rig.settled()
  const { lastSeq } = rig.network.log
  rig.network.create(rig.network.createAccount(), 'com.example.note', { text: 'lost' })
  await rig.settled()
  await until('Redis has seen that', async () =>
    (await rig.stream.redis.hvals(rig.stream.saved)).includes(`${rig.network.log.lastSeq}`),
  )
  await rig.query(`begin; update source set committed = ${lastSeq};
    delete from record where value ->> 'text' = 'lost'; commit`)
  rig.network.create(account, POST, { text: 'later' })
  await rig.settled()
  await isExact(rig)
})

test('what Tap delivered after the copy is swept for, since Tap does not send it again', async () => {
  const rig = await createRig()
  const { epoch } = await openSource(rig.db, { url: 'ws://127.0.0.1:1/channel', kind: 'tap' }, 5)
  const rewind = () => rewindIfNeeded({ ...rig, log: createLog('error') })
  const generation = await rewind()
  await rig.stream.noteSaved(generation, epoch, 9)
  expect(await readSweep(rig.db)).toBeUndefined()
  await rewind()
  expect((await readSweep(rig.db)).reason).toMatch(/channel cannot send again/)
})

test('a fetch that ended on the lost database does not close a fetch request of the restored one', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const [post] = unannounced(rig.network, () => [rig.network.create(account, POST, { text: 'old' })])
  const ingest = rig.ingest()
  await ingest.writer.actors.intern([account.did])
  await requestRecords(rig.db, [{ ...parseRecordUri(post.uri), priority: 1, depth: 1 }], 10)
  const restore = await copyOf(rig)
  const runner = new Runner(ingest, fetchMetrics(new Registry()))
  const job = await until('Postgres answers', () => loadJob(rig.db, 1, false))
  const ending = await runner.perform(job, {
    patienceMs: 5000,
    signal: new AbortController().signal,
    anyLane: true,
  })
  expect(ending.state).toBe('done')
  await restore()
  await until('it is recorded', () => runner.finish([{ job, ending }]).then(() => true))
  expect(await rig.query('select state from fetch_request')).toEqual([{ state: 'waiting' }])
})
