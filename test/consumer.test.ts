import { readFileSync } from 'node:fs'
import { DatabaseSync } from 'node:sqlite'
import { pruneChanges } from '@skyweir/store'
import { consumer, FellBehind, startOver } from 'skyweir'
import { expect, onTestFinished, test } from 'vitest'
import { community, LIKE, POST } from './support/community.ts'
import { temporaryFolder } from './support/folder.ts'
import { clientOf } from './support/graphql.ts'
import { ROOT, startNode } from './support/process.ts'
import { ref } from './support/rig.ts'
import { until } from './support/until.ts'

const SIGHTING = 'com.example.sighting'

/** Runs a consumer in this process, and keeps what it is given. */
function start(rig, options, handle = (change) => change.ack()) {
  const stopping = new AbortController()
  const seen = []
  const done = (async () => {
    for await (const change of consumer({
      name: 'view',
      databaseUrl: rig.env.DATABASE_URL,
      signal: stopping.signal,
      ...options,
    })) {
      seen.push(change)
      await handle(change)
    }
  })()
  const stop = () => {
    stopping.abort()
    return done
  }
  onTestFinished(() => stop().catch(() => {}))
  done.catch(() => {})
  return { seen, stop, done }
}

/** Edits, deletes and makes records at random. Each version's `count` is higher than any before it. */
function churn(network, accounts, each) {
  let count = 0
  const record = () => ({
    $type: SIGHTING,
    species: network.random.pick(['heron', 'otter']),
    count: ++count,
    createdAt: new Date().toISOString(),
  })
  const create = () => ({ path: `${SIGHTING}/${count}`, record: record() })
  for (const account of accounts)
    for (let made = 0; made < each; made += 100)
      network.commit(account, ...Array.from({ length: 100 }, create))
  return () => {
    const timer = setInterval(() => {
      const account = network.random.pick(accounts)
      const path = network.random.pick([...account.repo.records.keys()], 4)
      network.commit(
        account,
        network.random.pick([
          create(),
          { path, record: null },
          { path, record: record() },
          { path, record: record() },
        ]),
      )
    }, 5)
    onTestFinished(() => clearInterval(timer))
    return () => clearInterval(timer)
  }
}

const stored = async (rig) =>
  Object.fromEntries(
    (
      await rig.query(
        `select uri, (value ->> 'count')::int as count from records where collection = '${SIGHTING}'`,
      )
    ).map(({ uri, count }) => [uri, count]),
  )

test('the example, killed in the middle of its snapshot while records change, ends equal to the index', async () => {
  const { rig, network, agent, a, b, c } = await community()
  const accounts = [a, b, c, network.createAccount()]
  const flow = churn(network, accounts, 1000)
  await clientOf(agent.serviceUrl).register(
    JSON.parse(readFileSync(`${ROOT}examples/sightings/${SIGHTING}.json`, 'utf8')),
    'ComExampleSighting',
  )
  await rig.settled()
  using folder = temporaryFolder()
  const run = () =>
    startNode([`${ROOT}examples/sightings/tally.ts`], { DATABASE_URL: rig.env.DATABASE_URL }, folder.path)
  // The view never finishes taking its 2,500th row, so that is where the process is when it is killed.
  using view = new DatabaseSync(`${folder.path}/sightings.db`, { timeout: 10_000 })
  view.exec(`pragma journal_mode = wal;
    create table sighting (uri text primary key, species text not null, count integer not null);
    create trigger stall before insert on sighting when (select count(*) from sighting) = 2499 begin
      select count(*) from (with recursive n (i) as (select 1 union all select i + 1 from n) select i from n);
    end`)
  const rows = () =>
    Object.fromEntries(
      view
        .prepare('select uri, count from sighting')
        .all()
        .map(({ uri, count }) => [uri, count]),
    )
  const stopFlow = flow()
  const first = run()
  onTestFinished(() => first.kill('SIGKILL'))
  await until('it is part of the way', () => Object.keys(rows()).length === 2499)
  await first.kill('SIGKILL')
  view.exec('drop trigger stall')
  expect((await rig.query('select from consumer where snapshot is not null')).length).toBeGreaterThan(0)

  await using second = run()
  await until(
    'the snapshot is over',
    async () => (await rig.query('select from consumer where snapshot is not null')).length === 0,
  )
  stopFlow()
  network.setStatus(c, 'deleted')
  await rig.settled()
  const expected = await stored(rig)
  await until(
    'it has caught up',
    async () =>
      (await rig.query('select from consumer where log_id < (select max(id) from change_log)')).length === 0,
  )
  expect(rows()).toEqual(expected)
  const total = Object.values(expected).reduce((sum, count) => sum + count)
  await until(
    'it prints the tally',
    () =>
      Object.values(JSON.parse(second.stdout.trim().split('\n').at(-1))).reduce(
        (sum, count) => sum + count,
      ) === total,
  )
  expect(await second.kill('SIGINT')).toBe(0)
})

test('processes with one name share the work as they come and go, and no record goes back in time', async () => {
  const { rig, network } = await community()
  const flow = churn(
    network,
    Array.from({ length: 16 }, () => network.createAccount()),
    100,
  )
  await rig.settled()
  const stopFlow = flow()
  const view = {}
  const newest = {}
  const backwards = []
  const handle = async ({ uri, record, ack }) => {
    if (record?.count < newest[uri]) backwards.push(uri)
    await new Promise(setImmediate)
    if (record) view[uri] = newest[uri] = record.count
    else delete view[uri]
    ack()
  }
  const options = { collections: ['com.example.*'] }
  const one = start(rig, options, handle)
  await until('one has begun', () => one.seen.length > 0)
  const two = start(rig, options, handle)
  await until('the other has a share', () => two.seen.length > 20)
  const [fromOne, fromTwo] = [one.seen.length, two.seen.length]
  await until('both work', () => one.seen.length > fromOne + 20 && two.seen.length > fromTwo + 20)
  const others = new Set(two.seen.slice(fromTwo).map(({ did }) => did))
  expect(one.seen.slice(-10).filter(({ did }) => others.has(did))).toEqual([])
  await expect(startOver({ name: 'view', databaseUrl: rig.env.DATABASE_URL })).rejects.toThrow(/is running/)
  await one.stop()
  await until('the other has it all', () => two.seen.some(({ did }) => did === one.seen.at(-1).did))
  stopFlow()
  await rig.settled()
  await until(
    'it has caught up',
    async () =>
      (
        await rig.query(
          'select from consumer where snapshot is not null or log_id < (select max(id) from change_log)',
        )
      ).length === 0,
  )
  expect(view).toEqual(await stored(rig))
  expect(backwards).toEqual([])
})

test('a snapshot ends even if its collections grow faster than it is read', async () => {
  const { rig, network, post, a } = await community()
  network.create(a, LIKE, { subject: ref(post(a, 'stored')) })
  await rig.settled()
  const { seen } = start(rig, { collections: [LIKE, POST] }, async (change) => {
    network.create(a, LIKE, { subject: ref(change) })
    await rig.committed()
    change.ack()
  })
  await until('it reaches the second collection', () => seen.some(({ record }) => record.text === 'stored'))
})

test('what is not acknowledged comes again, a cut connection loses nothing, and one that falls behind is told', async () => {
  const { rig, network, post, a } = await community()
  const first = post(a, 'first')
  const like = network.create(a, LIKE, { subject: ref(first) })
  await rig.settled()
  const options = { collections: [POST, LIKE], accounts: true }
  const texts = ({ seen }) =>
    seen.map(({ action, record, status }) => (action === 'account' ? status : (record.text ?? 'like')))
  const choosy = start(rig, options, (change) => change.record.text !== 'second' && change.ack())
  await until('it has the stored ones', () => choosy.seen.length === 2)
  expect(choosy.seen[0]).toMatchObject({
    action: 'put',
    ...ref(like),
    did: a.did,
    collection: LIKE,
    active: true,
    record: { subject: ref(first) },
  })
  await until(
    'the snapshot is over',
    async () => (await rig.query('select from consumer where snapshot is not null')).length === 0,
  )
  post(a, 'second')
  await rig.settled()
  post(a, 'third')
  await until('it has the new ones', () => choosy.seen.length === 4)
  await choosy.stop()

  const again = start(rig, options)
  await until('they come again', () => again.seen.length === 2)
  expect(texts(again)).toEqual(['second', 'third'])
  await rig.query(
    "select pg_terminate_backend(pid) from pg_locks where locktype = 'advisory' and mode = 'ShareLock' and database = (select oid from pg_database where datname = current_database())",
  )
  network.setStatus(a, 'deactivated')
  await until('it goes on', () => texts(again).includes('deactivated'))
  await again.stop()
  await expect(start(rig, { collections: [POST] }).done).rejects.toThrow(/was started with the collections/)

  network.setStatus(a, null)
  await rig.settled()
  await rig.query("update change_log set logged_at = now() - interval '2 days'")
  await pruneChanges(rig.db, 24)
  await expect(start(rig, options).done).rejects.toThrow(FellBehind)
  await startOver({ name: 'view', databaseUrl: rig.env.DATABASE_URL })
  const fresh = start(rig, options)
  await until('it has everything again', () => fresh.seen.length === 4)
  expect(texts(fresh)).toEqual(['like', 'first', 'second', 'third'])
})
