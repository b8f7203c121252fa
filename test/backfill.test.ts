import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readCar, writeCar } from '@skyweir/protocol'
import { Network, Traffic } from '@skyweir/sandbox'
import { readRepoStatus, track } from '@skyweir/scope'
import { readChanges } from '@skyweir/store'
import { expect, test } from 'vitest'
import { fixtureLines, fixturePath, fixtureTest } from './support/fixtures.ts'
import { temporaryFolder } from './support/folder.ts'
import { rawRecord } from './support/frames.ts'
import { modelOf } from './support/model.ts'
import { unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { createRig, runningRig } from './support/rig.ts'
import { until } from './support/until.ts'

const note = (rkey, n) => ({ path: `com.example.note/${rkey}`, record: n === null ? null : { n } })
const notesIn = async (rig) =>
  Object.fromEntries(
    (await rig.query('select rkey, value from records')).map(({ rkey, value }) => [rkey, value.n]),
  )
const statusOf = async (rig, { did }) => (await readRepoStatus(rig.db, [did]))[0]
const serving =
  (body) =>
  ({ pathname }) =>
    pathname.endsWith('getRepo') ? { status: 200, body } : undefined
const QUIET = { HYDRATE: 'off' }

test('backfilling under live traffic, after a fifth of it was lost, ends as the model', async () => {
  const rig = await createRig(QUIET)
  const { network } = rig
  const traffic = new Traffic(network, 6)
  const all = []
  const play = (count, lose) => {
    for (let i = 0; i < count; i++)
      all.push(network.random.chance(lose) ? unannounced(network, () => traffic.step()) : traffic.step())
  }
  play(600, 0.2)
  rig.reader()
  rig.worker({ BATCH_SIZE: '20' })
  rig.hydrator()
  rig.sandbox.intercept = ({ pathname }) => void (pathname.endsWith('getRepo') && setImmediate(play, 30, 0))
  await track(
    rig.db,
    traffic.accounts.map(({ did }) => did),
    'request',
  )
  await rig.fetched()
  rig.sandbox.intercept = () => undefined
  await until('no gap is left', async () => (await rig.settled()) ?? (await rig.status()).gaps === 0)
  await rig.fetched()
  expect(await rig.snapshot()).toEqual(await modelOf(all))
})

test('a backfill of what is already indexed changes nothing, and sweeps the tombstones', async () => {
  const network = new Network({ seed: 'again' })
  const traffic = new Traffic(network, 2)
  for (let i = 0; i < 300; i++) traffic.step()
  const rig = await createRig(QUIET, network)
  await rig.indexer().index(network.log.frames)
  const indexedAt = () => rig.query('select uri, indexed_at from records order by uri')
  const before = [await rig.snapshot(), await indexedAt(), await readChanges(rig.db, 0, 10_000)]
  for (const account of traffic.accounts) unannounced(network, () => network.commit(account))
  await track(
    rig.db,
    traffic.accounts.map(({ did }) => did),
    'request',
  )
  rig.hydrator()
  await rig.fetched()
  expect([await rig.snapshot(), await indexedAt(), await readChanges(rig.db, 0, 10_000)]).toEqual(before)
  expect(await rig.query('select from record where cid is null')).toEqual([])
  await rig.indexer().index(network.log.frames)
  expect(await rig.snapshot()).toEqual(before[0])
})

test.each(['commit', 'sync'])(
  'a gap shown by a #%s is repaired by itself: absent means deleted',
  async (type) => {
    const rig = await runningRig(QUIET)
    const { network } = rig
    const account = network.createAccount()
    network.commit(account, note('kept', 1), note('edited', 1), note('deleted', 1))
    unannounced(network, () =>
      network.commit(account, note('edited', 2), note('deleted', null), note('added', 2)),
    )
    network[type](account)
    await rig.settled()
    expect(await statusOf(rig, account)).toMatchObject({ status: 'desynchronized', tracked: false })
    rig.hydrator()
    await until('it is synced', async () => (await statusOf(rig, account)).status === 'synced')
    expect(await notesIn(rig)).toEqual({ kept: 1, edited: 2, added: 2 })
    const repairs = (await readChanges(rig.db, 0, 100))
      .flatMap((row) => row.changes)
      .filter(({ depth }) => depth === 0)
    expect(repairs.map(({ rkey, operation }) => `${operation} ${rkey}`)).toEqual([
      'create added',
      'create edited',
      'delete deleted',
    ])

    network.commit(account, note('next', 3))
    await rig.settled()
    expect(await statusOf(rig, account)).toMatchObject({
      status: 'synced',
      rev: account.repo.rev,
      error: null,
    })
  },
)

test('a slow backfill does not undo what happened after its rev', async () => {
  const rig = await runningRig(QUIET)
  const { network } = rig
  const account = network.createAccount()
  unannounced(network, () => network.commit(account, note('old', 1), note('edited', 1), note('deleted', 1)))
  rig.sandbox.intercept = serving(account.repo.export())
  network.commit(account, note('edited', 2), note('deleted', null), note('new', 2))
  await rig.settled()
  await track(rig.db, [account.did], 'request')
  rig.hydrator()
  await rig.fetched()
  expect(await notesIn(rig)).toEqual({ old: 1, edited: 2, new: 2 })
  expect(await statusOf(rig, account)).toMatchObject({ status: 'synced', rev: account.repo.rev })
})

test.each([
  [
    'cut between two blocks',
    /incomplete/,
    (car) => writeCar({ root: car.root, blocks: new Map([...car.blocks].slice(0, -1)) }),
  ],
  ['cut within a block', /end of input/, (car) => writeCar(car).subarray(0, -3)],
  [
    'with a block changed',
    /hash/,
    (car) =>
      writeCar({
        root: car.root,
        blocks: new Map(car.blocks).set([...car.blocks.keys()].at(-1), Buffer.of(0xa0)),
      }),
  ],
  ['that is HTML', /CAR/, () => Buffer.from('<html>Bad gateway</html>')],
])('a CAR %s deletes nothing, shows its error, and is retried', async (_name, error, spoil) => {
  const rig = await runningRig(QUIET)
  const account = rig.network.createAccount()
  rig.network.commit(account, note('a', 1), note('b', 2))
  await rig.settled()
  unannounced(rig.network, () => rig.network.commit(account, note('a', null), note('c', 3)))
  rig.sandbox.intercept = serving(spoil(readCar(account.repo.export())))
  await track(rig.db, [account.did], 'request')
  rig.hydrator()
  const status = await until(
    'it has failed',
    async () => (await statusOf(rig, account)).error && statusOf(rig, account),
  )
  expect(status).toMatchObject({
    status: 'retrying',
    error: expect.stringMatching(error),
    nextRetry: expect.any(Date),
  })
  expect(await notesIn(rig)).toEqual({ a: 1, b: 2 })
  rig.sandbox.intercept = () => undefined
  await rig.fetched()
  expect(await notesIn(rig)).toEqual({ b: 2, c: 3 })
})

test('a repo over the size limit fails for good, and one of several pages, in any order, loads', async () => {
  const rig = await createRig(QUIET)
  const { network } = rig
  const account = network.createAccount()
  const large = (i) => ({ path: `com.example.large/${i}`, record: { text: `${i}`.repeat(900_000) } })
  const notes = Array.from({ length: 6000 }, (_, n) => note(`k${n}`, n % 4000))
  account.repo.commit(
    [
      ...notes,
      ...[1, 2, 3, 4, 5, 6].map(large),
      { path: 'com.example.note/float', record: rawRecord('t', [0xf9, 0, 0]) },
    ],
    network.nextTid(),
  )
  const { root, blocks } = readCar(account.repo.export())
  const shuffled = writeCar({
    root,
    blocks: network.random.shuffle([...blocks, ...blocks.entries().take(50)]),
  })
  rig.sandbox.intercept = serving(shuffled)
  await track(rig.db, [account.did], 'request')
  const limited = rig.hydrator({ MAX_REPO_MB: '1' })
  await rig.fetched()
  await limited.stop()
  expect(await statusOf(rig, account)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('over 1000000 bytes'),
  })

  const { code, stdout, stderr } = await runSkyweir(['backfill', `@${account.handle}`], rig.env)
  expect([code, stdout]).toEqual([0, `${account.did}: 6006 records at rev ${account.repo.rev}\n`])
  expect(stderr).toContain(`[${'#'.repeat(30)}] indexing 6007/6007 records`)
  expect(
    await rig.query('select count(*), min(handle) as handle from records join actors using (did)'),
  ).toEqual([{ count: 6006, handle: account.handle }])
  expect(await rig.deadLetters()).toMatchObject([
    { reason: 'bad-record', detail: expect.stringMatching(/note\/float: .*floats/) },
  ])
})

test('backfill says which accounts it could not do, and does the rest', async () => {
  const rig = await createRig()
  const [good, gone] = [rig.network.createAccount(), rig.network.createAccount()]
  for (const account of [good, gone]) rig.network.commit(account, note('a', 1))
  rig.network.setStatus(gone, 'deactivated')
  const { code, stdout, stderr } = await runSkyweir(
    ['backfill', gone.did, 'nobody.sandbox.test', good.did],
    rig.env,
  )
  expect([code, stdout]).toEqual([1, expect.stringContaining(`${good.did}: 1 records`)])
  expect(stderr).toMatch(/nobody.sandbox.test: no account has this handle.*RepoDeactivated/s)
})

test('a repo that could not be fetched while its account was away is fetched when it returns', async () => {
  const rig = await runningRig()
  const { network } = rig
  const account = network.createAccount()
  unannounced(network, () => network.commit(account, note('a', 1)))
  network.setStatus(account, 'deactivated')
  await rig.committed()
  await track(rig.db, [account.did], 'request')
  rig.hydrator()
  await rig.fetched()
  expect(await statusOf(rig, account)).toMatchObject({ error: expect.stringMatching(/RepoDeactivated/) })

  network.setStatus(account, null)
  await until('it is backfilled', async () => (await notesIn(rig)).a === 1)
})

test('import checks the signature unless told not to, and refuses a copy older than the last sync', async () => {
  const rig = await createRig()
  using folder = temporaryFolder()
  const { network } = rig
  const account = network.createAccount()
  const exported = (name, write) => {
    network.commit(account, write)
    writeFileSync(join(folder.path, name), account.repo.export())
  }
  exported('old.car', note('a', 1))
  network.rotateKey(account)
  exported('new.car', note('b', 2))
  const run = (...args) => runSkyweir(['import', ...args], rig.env, folder.path)
  expect(await run('old.car')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/signature .* --no-verify/),
  })
  expect(await notesIn(rig)).toEqual({})
  expect((await run('new.car')).code).toBe(0)
  expect(await run('old.car', '--no-verify')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already been synced'),
  })
  expect(await notesIn(rig)).toEqual({ a: 1, b: 2 })
})

fixtureTest("a real PDS's export imports to its listing", async () => {
  const rig = await createRig()
  expect(await runSkyweir(['import', fixturePath('network/repo.car'), '--no-verify'], rig.env)).toMatchObject(
    {
      code: 0,
      stdout: expect.stringContaining('23 records at rev 3migo7fijwi2k'),
    },
  )
  const rows = await rig.query(`select collection || '/' || rkey || E'\\t' || cid as line from records`)
  expect(rows.map((row) => row.line).sort()).toEqual(fixtureLines('network/car_expected_records.tsv').sort())
})
