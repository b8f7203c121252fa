import { auditRepo } from '@skyweir/audit'
import { downloadRepo, loadRepo, openExport } from '@skyweir/fetch'
import { Absent, TooLarge } from '@skyweir/network'
import { cidOf, formatCid, recordCid, tidToMs } from '@skyweir/protocol'
import { answer, fixedWindow, Network, Traffic } from '@skyweir/sandbox'
import { readRepoStatus, track } from '@skyweir/scope'
import { expect, onTestFinished, test } from 'vitest'
import { rawRecord } from './support/frames.ts'
import { modelOf } from './support/model.ts'
import { servePds, unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const NOTE = 'com.example.note'
const note = (rkey, n) => ({ path: `${NOTE}/${rkey}`, record: n === null ? null : { n } })
const notes = (count) => Array.from({ length: count }, (_, n) => note(`k${1000 + n}`, n))
const failure = (status, error = 'InvalidRequest') => ({ status, body: { error } })
const methodOf = (url) => url.pathname.split('.').at(-1)
const listed = (did, rkey, value) => ({ uri: `at://${did}/${NOTE}/${rkey}`, cid: recordCid(value), value })

/**
 * An account with some notes, which are indexed, on a PDS that refuses `getRepo`. `spoil` has for each method a
 * function from the honest answer to the one that is given. `instead` is for where the sandbox has no answer.
 */
async function bridged(count = 250, { settings = {}, network = undefined, limits = undefined } = {}) {
  const rig = await createRig({ HYDRATE: 'off', ...settings }, network)
  const account = rig.network.createAccount()
  const pds = await servePds(rig.network, [account], limits)
  onTestFinished(() => pds[Symbol.asyncDispose]())
  const host = { asked: [], spoil: {}, instead: {} }
  const honestly = pds.intercept
  pds.intercept = (url) => {
    const honest = host.instead[methodOf(url)] ?? honestly(url)
    if (honest.status === 429) return honest
    host.asked.push(methodOf(url))
    const spoil = { getRepo: () => failure(400), ...host.spoil }[methodOf(url)]
    return { ...honest, ...spoil?.(honest.body, url) }
  }
  const all = notes(count)
  rig.network.commit(account, ...all.slice(0, 200))
  await rig.indexer().index(rig.network.log.frames)
  const write = (...writes) => account.repo.commit(writes, rig.network.nextTid())
  write(...all.slice(200))
  const ingest = rig.ingest()
  const download = (options = {}, failures = 0) =>
    downloadRepo(ingest, pds.url, account.did, { patienceMs: 1000, ...options }, failures)
  return Object.assign(host, {
    rig,
    account,
    write,
    download,
    count: (method) => host.asked.filter((asked) => asked === method).length,
    async backfill(options = {}) {
      await using file = await download(options)
      const exported = await openExport(ingest, file, { did: account.did, verify: true })
      return await loadRepo(ingest, exported, { signal: new AbortController().signal })
    },
    stored: async () =>
      Object.fromEntries(
        (await rig.query(`select collection || '/' || rkey as path, cid from records`)).map(Object.values),
      ),
    signed: () =>
      Object.fromEntries([...account.repo.records].map(([path, { cid }]) => [path, formatCid(cid)])),
  })
}

test('the hydrator makes the same index by listing as from getRepo, with one proof for each repo', async () => {
  const rig = await createRig({ HYDRATE: 'off' })
  const traffic = new Traffic(rig.network, 3)
  for (let i = 0; i < 150; i++) traffic.step()
  await rig.indexer().index(rig.network.log.frames)
  for (let i = 0; i < 150; i++) traffic.step()
  const asked = []
  rig.sandbox.intercept = (url) => {
    asked.push(methodOf(url))
    return methodOf(url) === 'getRepo' ? failure(501, 'MethodNotImplemented') : undefined
  }
  const dids = traffic.accounts.map(({ did }) => did)
  await track(rig.db, dids, 'request')
  rig.hydrator()
  await rig.fetched()
  expect(await rig.snapshot()).toEqual(await modelOf(rig.network.log.frames))
  expect(asked.filter((method) => method === 'getRecord')).toHaveLength(dids.length)
})

test('the command lists on its third 5xx, at revs of 1970, and deletes what has gone', async () => {
  const host = await bridged(250, { network: new Network({ seed: 'bridge', clock: () => 86_400_000 }) })
  const { rig, account } = host
  host.write(note('k1000', null), note('k1001', -1))
  host.spoil.getRepo = () => failure(500)
  const { code, stdout, stderr } = await runSkyweir(['backfill', account.did], rig.env)
  expect([code, stdout]).toEqual([0, `${account.did}: 249 records at rev ${account.repo.rev}\n`])
  expect(stderr).toContain('downloading')
  expect(new Date(tidToMs(account.repo.rev)).getUTCFullYear()).toBe(1970)
  expect(host.asked.slice(0, 4)).toEqual(['getRepo', 'getRepo', 'getRepo', 'describeRepo'])
  expect(await host.stored()).toEqual(host.signed())
  expect(await readRepoStatus(rig.db, [account.did])).toMatchObject([{ status: 'synced' }])
})

test('the audit lists too', async () => {
  const { rig, account } = await bridged(5)
  await rig.query(`delete from record where rkey = 'k1002'`)
  await rig.query('update actor set rev = $1 where did = $2', [account.repo.rev, account.did])
  const audit = await auditRepo(rig.ingest(), account.did, false, new AbortController().signal)
  expect(audit).toMatchObject({ missing: [`${NOTE}/k1002`], extra: [], different: [] })
})

const editing = (edit) => ({
  listRecords: (body, url) => ({ body: { ...body, records: edit(body.records, url) } }),
})
const changing = (change) =>
  editing((records) => records.flatMap((each) => (each.uri.endsWith('/k1100') ? change(each) : each)))
const inventing = changing((each) => [each, listed(each.uri.split('/')[2], 'k1100x', { n: -1 })])
const refusingAbsent = (host) => (_body, url) =>
  host.account.repo.records.has(`${NOTE}/${url.searchParams.get('rkey')}`) ? undefined : failure(400)

test.each([
  ['forges a value', 2, () => changing((each) => ({ ...each, value: { n: -1 } }))],
  [
    'forges a value and its CID',
    8,
    () => changing(({ uri }) => listed(uri.split('/')[2], 'k1100', { n: -1 })),
  ],
  ['omits a record', 8, () => changing(() => [])],
  ['invents a record', 8, () => inventing],
  ['invents one, and proves no absence', 12, (host) => ({ ...inventing, getRecord: refusingAbsent(host) })],
  ['lists rubbish', 8, () => changing((each) => [null, { ...each, cid: 'no' }, { ...each, uri: 7 }])],
  ['describes no collection', 2, () => ({ describeRepo: () => ({ body: { collections: ['TODO'] } }) })],
  [
    'has a cursor that loops',
    30,
    ({ rig }) => ({
      listRecords(body, url) {
        url.searchParams.delete('cursor')
        return body.records.length < 100 ? answer(rig.network, url) : undefined
      },
    }),
  ],
])('of a host that %s, exactly what is signed is stored', async (name, mostProofs, spoil) => {
  const host = await bridged(215)
  host.write(note('k1150', null))
  host.spoil = spoil(host)
  await host.backfill()
  expect(await host.stored()).toEqual(host.signed())
  expect(host.count('getRecord')).toBeGreaterThanOrEqual(name === 'describes no collection' ? 1 : 2)
  expect(host.count('getRecord')).toBeLessThanOrEqual(mostProofs)
  expect(host.count('listRecords')).toBeLessThanOrEqual(4)
})

test('a record that does not survive JSON comes with its proof, and is a dead letter as from getRepo', async () => {
  const host = await bridged(5)
  const block = rawRecord('t', [0xf9, 0, 0])
  const records = [
    ...notes(5).map(({ path, record }) => listed(host.account.did, path.split('/')[1], record)),
    { ...listed(host.account.did, 'float', { $type: 't', value: 0 }), cid: formatCid(cidOf(block)) },
  ]
  host.write({ path: `${NOTE}/float`, record: block })
  host.instead.listRecords = { status: 200, body: { records } }
  expect(await host.backfill()).toMatchObject({ records: 5, bad: 1 })
  expect(await host.rig.deadLetters()).toMatchObject([{ detail: expect.stringMatching(/float: .*floats/) }])
})

test('a host that cannot back its listing with a signed proof changes nothing', async () => {
  const host = await bridged(20)
  const { account, rig } = host
  const before = await host.stored()
  const other = rig.network.createAccount()
  unannounced(rig.network, () => rig.network.commit(other, note('a', 1)))
  const omitting = editing((records) => records.filter(({ uri }) => !uri.endsWith('/k1010')))
  for (const [getRecord, error] of [
    [() => ({ body: account.repo.car() }), /no proof holds the node/],
    [
      (_body, url) => url.searchParams.get('rkey') === 'k1010' && failure(404, 'RecordNotFound'),
      /no proof holds/,
    ],
    [() => ({ body: other.repo.export() }), /from the repo of/],
    [() => failure(400), /refused for every path/],
  ]) {
    host.spoil = { ...omitting, getRecord }
    await expect(host.backfill()).rejects.toThrow(error)
  }
  host.spoil = {}
  const { key } = account.repo
  account.repo.key = other.repo.key
  host.write(note('k1000', null))
  account.repo.key = key
  await expect(host.backfill()).rejects.toThrow(/signature/)
  expect(await host.stored()).toEqual(before)
})

test('a repo that is written to after every request is stored as it was at one commit', async () => {
  const host = await bridged(350)
  const states = new Map()
  const write = (...more) => {
    host.write(note(`new${1000 + states.size}`, states.size), ...more)
    states.set(host.account.repo.rev, host.signed())
  }
  host.spoil = {
    listRecords: () => write(note(`k${1349 - states.size}`, null), note(`k${1300 + states.size}`, -1)),
    getRecord: () => write(),
  }
  const { rev } = await host.backfill()
  expect(await host.stored()).toEqual(states.get(rev))
  expect(host.count('getRecord')).toBeGreaterThan(1)
  expect(host.count('getRecord')).toBeLessThan(50)
})

test('an empty repo is proved to be so', async () => {
  const host = await bridged(3)
  host.write(...['k1000', 'k1001', 'k1002'].map((rkey) => note(rkey, null)))
  await host.backfill()
  expect(await host.stored()).toEqual({})
})

test('progress is kept through a rate limit of fewer requests than there are pages, and through a 502', async () => {
  const limits = fixedWindow(5, 1)
  const host = await bridged(450, { limits })
  host.spoil.listRecords = () => (host.count('listRecords') === 2 ? failure(502) : undefined)
  await host.backfill({ patienceMs: 200 })
  expect(await host.stored()).toEqual(host.signed())
  expect(['getRepo', 'describeRepo', 'listRecords'].map(host.count)).toEqual([1, 1, 7])
  expect(limits.windows.length).toBeGreaterThan(1)
})

test('it reports progress, and stops on its signal while it waits for the limiter', async () => {
  const host = await bridged(450, { limits: fixedWindow(4, 600) })
  const stop = new AbortController()
  const sizes = []
  const download = host.download({ signal: stop.signal, onBytes: (size) => sizes.push(size) })
  await until('a page has come', () => sizes.at(-1) > 10_000)
  stop.abort(new Error('stopped'))
  await expect(download).rejects.toThrow(/^stopped$/)
  expect(host.count('getRecord')).toBe(0)
})

test('an absent repo and an early 5xx are not listed, and a host that serves neither way is told as such', async () => {
  const host = await bridged(1)
  host.spoil.getRepo = () => failure(400, 'RepoTakendown')
  await expect(host.download()).rejects.toThrow(Absent)
  host.spoil.getRepo = () => failure(503)
  await expect(host.download({}, 1)).rejects.toThrow(/503/)
  expect(host.asked).toEqual(['getRepo', 'getRepo'])
  host.spoil = { getRepo: () => failure(404, 'NotFound'), listRecords: () => failure(501, 'Missing') }
  const error = await host.download().catch((error) => error)
  expect(error.message).toMatch(/getRepo: .*404 NotFound; listing .*501 Missing/)
  expect(error).not.toBeInstanceOf(Absent)
})

test('a listing without end is cut off at the size limit', async () => {
  const host = await bridged(1, { settings: { MAX_REPO_MB: '1' } })
  const endless = (spoil) =>
    editing(() => {
      const n = host.asked.length
      return [{ ...listed(host.account.did, `r${n}`, { n, text: 'x'.repeat(300_000) }), ...spoil }]
    })
  const withCursor = ({ listRecords }) => ({
    listRecords: (body) => listRecords({ ...body, cursor: 'more' }),
  })
  host.spoil = withCursor(endless({}))
  await expect(host.download()).rejects.toMatchObject({ reason: 'oversize' })
  // Values that are not kept count as well.
  host.spoil = withCursor(endless({ cid: recordCid({}) }))
  await expect(host.download()).rejects.toThrow(TooLarge)
})

test('a page that is too large is asked for in smaller parts', async () => {
  const host = await bridged(15)
  host.spoil.listRecords = (_body, url) =>
    url.searchParams.get('limit') === '100' && { body: { padding: 'x'.repeat(8_000_000) } }
  expect(await host.backfill()).toMatchObject({ records: 15 })
  expect(host.count('getRecord')).toBe(1)
})
