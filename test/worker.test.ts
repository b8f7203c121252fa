import { Traffic } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { modelOf } from './support/model.ts'
import { skyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

/** A rig whose stream holds some traffic that no worker has read. */
async function backlogged(events) {
  const rig = await createRig()
  const traffic = new Traffic(rig.network, 5)
  const play = (count) => Array.from({ length: count }, () => traffic.step())
  play(events)
  rig.reader()
  await until('it is in the stream', async () => (await rig.status()).stream.length === events)
  const { redis, key, group } = rig.stream
  return {
    rig,
    play,
    readAs: (consumer, count) =>
      redis.xreadgroup('GROUP', group, consumer, 'COUNT', count, 'STREAMS', key, '>'),
    consumers: async () => (await redis.xinfo('CONSUMERS', key, group)).map((info) => info[1]),
    async expectExact() {
      await rig.settled()
      expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))
      expect(await rig.deadLetters()).toEqual([])
    },
  }
}

async function blockWrites(rig) {
  const blocker = await rig.database.pool.connect()
  await blocker.query('begin; lock table change_log in exclusive mode')
  const waiters = `select pid from pg_locks where not granted and relation = 'change_log'::regclass
    and database = (select oid from pg_database where datname = current_database())`
  return {
    waiting: () => until('a batch waits', async () => (await rig.query(waiters))[0]?.pid),
    release: () => blocker.release(true),
  }
}

test('a restarted worker takes its own pending entries without waiting to claim them', async () => {
  const { rig, readAs, expectExact } = await backlogged(50)
  await readAs('mine', 30)
  rig.worker({ CONSUMER_ID: 'mine', CLAIM_IDLE_MS: '86400000', BATCH_SIZE: '7' })
  await expectExact()
})

test("a dead worker's entries are claimed, and then it is removed", async () => {
  const { rig, readAs, consumers, expectExact } = await backlogged(50)
  await readAs('dead', 30)
  rig.worker({ CONSUMER_ID: 'alive', CLAIM_IDLE_MS: '200' })
  await expectExact()
  await until('only the live one is left', async () => (await consumers()).join() === 'alive')
})

test('a group that is destroyed is made again', async () => {
  const { rig, play, expectExact } = await backlogged(20)
  rig.worker()
  await rig.committed()
  await rig.stream.redis.xgroup('DESTROY', rig.stream.key, rig.stream.group)
  play(20)
  await expectExact()
})

test('a pending entry that something else trimmed is not dropped in silence', async () => {
  const { rig, readAs } = await backlogged(4)
  await readAs('mine', 1)
  await readAs('dead', 1)
  await rig.stream.redis.xtrim(rig.stream.key, 'MAXLEN', 2)
  rig.worker({ CONSUMER_ID: 'mine', CLAIM_IDLE_MS: '100' })
  const letters = await until(
    'both are recorded',
    async () => (await rig.deadLetters()).length === 2 && rig.deadLetters(),
  )
  expect(letters.map((letter) => letter.reason)).toEqual(['trimmed', 'trimmed'])
})

test('nothing is acknowledged before its commit, and SIGTERM finishes the batch', async () => {
  const { rig, expectExact } = await backlogged(50)
  const block = await blockWrites(rig)
  await using worker = skyweir(['worker'], rig.env)
  await until('it is all read', async () => (await rig.status()).stream.lag === 0)
  await block.waiting()
  const exited = worker.kill('SIGTERM')
  await until('it is stopping', () => worker.stderr.includes('stopping'))
  const { stream, sources } = await rig.status()
  block.release()
  const commits = rig.network.log.frames.filter(({ frame }) => frame.includes('#commit'))
  expect(stream.pending).toBeGreaterThanOrEqual(commits.length)
  expect(sources[0].committed).toBeLessThan(commits[0].seq)
  expect(await exited).toBe(0)
  expect(await rig.status()).toMatchObject({ stream: { pending: 0 }, sources: [{ committed: 50 }] })
  rig.worker()
  await expectExact()
})

test('an outage is retried and never dead-letters', async () => {
  const { rig, expectExact } = await backlogged(30)
  await rig.query(`create function full_disk() returns trigger language plpgsql as
    $$ begin raise exception 'no space left' using errcode = 'disk_full'; end $$;
    create trigger full_disk before insert on edge execute function full_disk()`)
  rig.worker()
  await until(
    'it has failed thrice',
    () => rig.logs.filter((line) => line.error?.startsWith('no space left')).length >= 3,
  )
  await rig.query('drop trigger full_disk on edge')
  await expectExact()
})

test('a batch that fails on its data is bisected to the entry at fault', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const texts = Array.from({ length: 20 }, (_, i) => (i === 13 ? 'poison' : `post ${i}`))
  const frames = texts.map((text) => rig.network.create(account, 'app.bsky.feed.post', { text }))
  await rig.query(`alter table record add constraint no_poison check (value::text not like '%poison%')`)
  const indexer = rig.indexer()
  await indexer.index(frames)
  expect(await rig.query('select posts_count from actors')).toEqual([{ posts_count: 19 }])
  expect(await rig.deadLetters()).toMatchObject([
    { reason: 'unstorable', payload: frames[13].frame, detail: expect.stringContaining('no_poison') },
  ])
  expect(await indexer.metric('skyweir_events_total', { outcome: 'applied' })).toBe(19)
  expect(await indexer.metric('skyweir_events_total', { outcome: 'dead_lettered' })).toBe(1)
})

test('a gap in a chain is recorded once the checkpoint has passed it, and closes if the commit turns up', async () => {
  const rig = await createRig()
  const { network } = rig
  const account = network.createAccount()
  const post = () => network.create(account, 'app.bsky.feed.post', { text: 'hello' })
  const [first, missing, third] = [post(), post(), post()]
  await rig.query(`insert into source (url, kind, epoch, committed) values ('ws://relay', 'relay', 1, 1)`)
  const { index } = rig.indexer()
  await index([first, third])
  expect(await rig.query('select * from repo_gaps')).toEqual([])
  await rig.query('update source set committed = 3')
  expect(await rig.query('select did, before_seq from repo_gaps')).toEqual([
    { did: account.did, before_seq: 3 },
  ])
  expect(await rig.query('select uri from posts')).toHaveLength(2)
  await index([missing, network.sync(account)])
  expect((await rig.status()).gaps).toBe(0)

  post()
  await index([network.sync(account)])
  await rig.query('update source set committed = 10')
  expect((await rig.status()).gaps).toBe(1)
})

test('with VERIFY=off the source is marked, and the events are counted as unverified', async () => {
  const { rig, expectExact } = await backlogged(20)
  const worker = rig.worker({ VERIFY: 'off' })
  await expectExact()
  expect((await rig.status()).sources).toMatchObject([{ verified: false }])
  expect(await worker.metric('skyweir_unverified_events_total')).toBe(20)
  expect(await rig.query('select from actors where handle is null')).toEqual([])
})
