import { requestRepairs } from '@skyweir/fetch'
import { cancelSweep, readSweep, releaseRepairs, startSweep, UNREACHABLE_TURNS } from '@skyweir/fetch-request'
import { readOverview, registerStatusMetrics } from '@skyweir/monitor'
import { encodeFrame } from '@skyweir/protocol'
import { seedFilter, track, untrack } from '@skyweir/scope'
import { moveSource, openSource } from '@skyweir/source'
import { Registry } from 'prom-client'
import { expect, test } from 'vitest'
import { POST } from './support/community.ts'
import { servePds, unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { repairing } from './support/repair.ts'
import { createRig } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { until } from './support/until.ts'

const QUIET = { HYDRATE: 'off' }

async function scene(settings = {}) {
  const rig = await createRig({ ...QUIET, ...settings })
  return {
    rig,
    network: rig.network,
    ...repairing(rig),
    /** As if the moment that readers are given had passed. */
    hurry: () => rig.query(`update sweep set asked_at = asked_at - interval '1 minute'`),
    swept: () => until('the sweep is done', async () => (await readSweep(rig.db)).state === 'done'),
    findings: async () =>
      (await readOverview(rig)).findings.map(({ level, problem }) => `${level}: ${problem}`).join('\n'),
  }
}

test("after an outage longer than the relay's window, what was lost is found and repaired, though nobody writes again", async () => {
  const { rig, network, write, author, watch, mended, textsOf, statusOf, asked, hurry, swept, findings } =
    await scene()
  const [tracked, deleter, deleted, takenDown, returned, mover, sanctioned, quiet] = Array.from(
    { length: 8 },
    () => author('a'),
  )
  for (const account of network.accounts.values()) account.pds = rig.sandbox.url
  const crowd = Array.from({ length: 25 }, () => author('a'))
  const unlisted = Array.from({ length: 4 }, () => author('a'))
  await using big = await servePds(network, crowd)
  await using plain = await servePds(network, unlisted)
  plain.intercept = ({ pathname }) =>
    /listRepos|getRepoStatus/.test(pathname)
      ? { status: 501, body: { error: 'MethodNotImplemented' } }
      : undefined
  for (const host of [big, plain]) watch(host)
  network.setStatus(returned, 'deactivated')
  network.emit('#account', { did: sanctioned.did, active: false, status: 'takendown' })
  await track(rig.db, [tracked.did, quiet.did], 'request')
  const [reader, hydrator] = [rig.reader(), rig.hydrator(), rig.worker()]
  await rig.settled()
  await rig.fetched()
  await Promise.all([reader.stop(), hydrator.stop()])
  await rig.query(`insert into draft select id, 0, 0, 'draft', '{}' from actor`)
  expect([await statusOf(tracked), (await rig.status()).sweep]).toEqual(['synced', undefined])

  network.commit(tracked, write('b'))
  for (const account of [deleter, crowd[20], unlisted[0]]) network.commit(account, write('a', null))
  network.setStatus(deleted, 'deleted')
  network.setStatus(takenDown, 'takendown')
  network.setStatus(returned, null)
  await using _moved = await servePds(network, [mover])
  network.commit(mover, write('b'))
  network.log.dropped = network.log.lastSeq
  network.commit(crowd[0], write('after'))
  network.log.frames.splice(0, network.log.frames.length - 1)
  rig.reader()
  await rig.committed()
  expect(await findings()).toMatch(
    /warning: A sweep is waiting to begin, because ws:\S+ no longer had the events/,
  )
  expect([await statusOf(tracked), await statusOf(quiet)]).toEqual(['unchecked', 'unchecked'])

  // The first hydrator is stopped while it waits for the big host's second page.
  const { intercept } = big
  const stuck = Promise.withResolvers()
  big.intercept = (url) =>
    url.searchParams.has('cursor') ? new Promise(() => stuck.resolve()) : intercept(url)
  await hurry()
  const first = rig.hydrator()
  await stuck.promise
  await first.stop()
  big.intercept = intercept
  expect(await findings()).toMatch(/warning: A sweep has checked [12]\d of 37 repos/)
  const metrics = new Registry()
  registerStatusMetrics(metrics, rig)
  expect(await metrics.metrics()).toMatch(/^skyweir_sweep_unfinished 1$.*^skyweir_sweep_remaining [12]\d$/ms)
  rig.hydrator()
  await swept()
  await mended()

  const accounts = {
    tracked,
    deleter,
    deleted,
    takenDown,
    returned,
    mover,
    sanctioned,
    big: crowd[20],
    plain: unlisted[0],
  }
  const texts = await Promise.all(
    Object.entries(accounts).map(async ([name, one]) => [name, await textsOf(one)]),
  )
  expect(Object.fromEntries(texts)).toEqual({
    tracked: ['a', 'b'],
    deleter: [],
    deleted: [],
    takenDown: [],
    returned: ['a'],
    mover: ['a', 'b'],
    sanctioned: [],
    big: [],
    plain: [],
  })
  expect(await rig.query('select did from actor where id not in (select actor from draft)')).toEqual([
    { did: deleted.did },
  ])
  expect([await statusOf(tracked), await statusOf(quiet)]).toEqual(['synced', 'synced'])
  expect((await rig.status()).sweep).toMatchObject({
    total: 37,
    checked: 37,
    behind: 5,
    changed: 3,
    unreachable: 0,
  })
  // Three pages, of which the first was not read again, and only the repo that changed.
  expect(['listRepos', 'getRepoStatus', 'getRepo'].map((method) => asked(method, big))).toEqual([3, 0, 1])
  expect(asked('getRepo', quiet)).toBe(1)
  expect(await findings()).not.toMatch(/sweep has|waiting to begin/)
})

test('the cap and the switch hold repairs back in plain sight, and a host that is down does not hold up a sweep', async () => {
  const { rig, network, write, author, statusOf, asked, hurry, swept, findings } = await scene()
  const [tracked, unreachable, ...others] = Array.from({ length: 7 }, () => author('a'))
  await using down = await servePds(network, [unreachable])
  await rig.indexer().index(network.log.frames)
  await track(rig.db, [tracked.did, unreachable.did], 'request')
  const off = rig.hydrator({ REPAIR: 'off' })
  await rig.fetched()
  down.intercept = () => ({ status: 500, body: {} })
  for (const account of [tracked, ...others])
    unannounced(network, () => network.commit(account, write('a', null)))
  expect((await runSkyweir(['sweep', 'start', '--reason', 'a test'], rig.env)).stdout).toMatch(
    /operator asked for it \(a test/,
  )
  await hurry()
  await until('one host is left', async () => {
    const { total, checked } = await readSweep(rig.db)
    return total - checked === 1
  })
  await until('it is given up on', async () => {
    await rig.query(`update sweep_host set idle_turns = ${UNREACHABLE_TURNS}`)
    return (await readSweep(rig.db)).state === 'done'
  })
  await swept()
  await off.stop()
  /** Two hydrators look for gaps. Returns how many repos are then wanted, and what is held. */
  const look = async (settings) => {
    await Promise.all([1, 2].map(() => requestRepairs(rig.ingest(settings))))
    const { jobs, heldRepairs } = await rig.status()
    return [jobs.repos, heldRepairs]
  }
  expect(await look({ REPAIR: 'off' })).toEqual([0, { repos: 6, by: 'REPAIR' }])
  expect([await statusOf(tracked), await statusOf(unreachable), asked('getRepo')]).toEqual([
    'desynchronized',
    'unchecked',
    1,
  ])
  expect(await findings()).toMatch(/notice: Repos that the last sweep could not check.*: 1/)
  await cancelSweep(rig.db)

  const capped = { REPAIR_MAX_PER_DAY: '2' }
  expect(await look({ REPAIR: 'tracked' })).toEqual([1, { repos: 5, by: 'REPAIR' }])
  expect(await look(capped)).toEqual([3, { repos: 3, by: 'REPAIR_MAX_PER_DAY' }])
  expect(await findings()).toMatch(/warning: Repos with a gap that REPAIR_MAX_PER_DAY keeps from repair: 3/)
  expect(await releaseRepairs(rig.db, 1)).toBe(1)
  expect(await look(capped)).toEqual([4, { repos: 2, by: 'REPAIR_MAX_PER_DAY' }])
  await rig.query(`update repair_budget set began_at = began_at - interval '1 day'`)
  expect(await look(capped)).toEqual([6, undefined])
})

test('a sweep finds losses that no chain shows, and of an untracked account fetches only what is stored', async () => {
  const { rig, network, write, author, mended, textsOf, asked, hurry, swept } = await scene()
  const { index } = rig.indexer()
  const [viaJetstream, hydrated, untracked] = [author('a'), author('a'), author('a', 'kept')]
  await index(network.log.frames.slice(2))
  await rig.query('insert into actor (did) values ($1)', [hydrated.did])
  await rig.query(
    `insert into fetch_request (actor, kind, path, priority, depth, host) select id, 'record', $2, 1, 1, '' from actor where did = $1`,
    [hydrated.did, `${POST}/a`],
  )
  await track(rig.db, [viaJetstream.did], 'request')
  rig.hydrator()
  await rig.fetched()
  expect(await textsOf(hydrated)).toEqual(['a'])
  await seedFilter(rig.db, { mode: 'filter' })
  await rig.query(`insert into tracked select id, 'request' from actor where did = $1`, [hydrated.did])
  await untrack(rig.db, [untracked.did])

  for (const account of [viaJetstream, hydrated, untracked]) network.commit(account, write('a', null))
  const [, seen] = [viaJetstream, hydrated, untracked].map((account) => network.commit(account, write('b')))
  const commit = {
    operation: 'create',
    rev: viaJetstream.repo.rev,
    collection: POST,
    rkey: 'b',
    record: write('b').record,
  }
  const event = JSON.stringify({ did: viaJetstream.did, time_us: Date.now() * 1000, kind: 'commit', commit })
  await index([seen, { format: 'jetstream', frame: Buffer.from(event) }])
  await startSweep(rig.db, 'of a test')
  await hurry()
  await swept()
  await mended()
  expect(await Promise.all([viaJetstream, hydrated, untracked].map(textsOf))).toEqual([
    ['b'],
    ['b'],
    ['kept'],
  ])
  expect([asked('getRepo', untracked), asked('getRecord', untracked)]).toEqual([0, 2])
})

test('a repo that is only ahead of a backlog is not downloaded', async () => {
  const { rig, network, write, author, asked, hurry, swept } = await scene()
  const account = author('a')
  rig.reader()
  const worker = rig.worker()
  await rig.committed()
  await worker.stop()
  network.commit(account, write('b'))
  await until('it is in the stream', async () => (await rig.status()).stream.lag === 1)
  await startSweep(rig.db, 'of a test')
  await hurry()
  rig.hydrator()
  await until('it is checked', async () => (await readSweep(rig.db)).checked === 1)
  expect([await rig.query('select from host_rev'), (await readSweep(rig.db)).state]).toEqual([
    [{}],
    'running',
  ])
  rig.worker()
  await swept()
  expect([(await readSweep(rig.db)).behind, asked('getRepo')]).toEqual([0, 0])
})

test('every known loss starts a sweep, and nothing else does', async () => {
  const [relay, jetstream] = [await scriptedRelay(), await scriptedRelay()]
  const { rig, network, author } = await scene({ RELAY_URL: relay.url, START_CURSOR: '' })
  const { db } = rig
  const starts = async (reason, act) => {
    await cancelSweep(db)
    await act()
    if (reason) await until(`${reason} starts a sweep`, async () => reason.test((await readSweep(db)).reason))
    else expect(await readSweep(db)).toBeUndefined()
  }
  const source = { url: 'wss://relay.test', kind: 'relay', committed: 500, anomaly: null }
  for (const [to, reason, fields] of [
    ['live', /was set to live/],
    [501, /was set to 501/],
    [0, /was set to 0/],
    [400, /was set to 400/, { anomaly: { kind: 'FutureCursor' } }],
    [400],
    ['keep'],
    ['live', undefined, { committed: null }],
    ['live', undefined, { kind: 'labeler' }],
  ])
    await starts(reason, () => moveSource(db, { ...source, ...fields }, to))

  const timeUs = (Date.now() - 3 * 86_400_000) * 1000
  await openSource(db, { url: `${jetstream.url}/subscribe`, kind: 'jetstream' }, timeUs)
  rig.reader({ JETSTREAM_URL: jetstream.url })
  const { did } = author('a')
  const at = (seq) => encodeFrame({ op: 1, t: '#identity' }, { did, seq, time: network.now() })
  const [{ send }, v1] = [await relay.connection(0), await jetstream.connection(0)]
  await starts(/skipped ahead/, () => send(at(5000), at(50_000)))
  await starts(/started its seqs again/, () => send(at(3)))
  await starts(/subscribe no longer had/, () =>
    v1.send(JSON.stringify({ did, kind: 'identity', time_us: Date.now() * 1000 })),
  )

  await starts(/deleted from the stream/, () =>
    rig.indexer().index([{ format: 'fields', frame: Buffer.from('null') }]),
  )
  await starts(/change log was pruned/, async () => {
    await rig.query('update change_log_pruned set id = 7')
    rig.hydrator()
  })
  expect(await rig.query('select cursor from fetch_planner')).toEqual([{ cursor: 7 }])
})
