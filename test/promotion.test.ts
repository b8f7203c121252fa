// Some of today's built-in collections stand in for future ones: an "older" Skyweir lacks their declarations and ids.
import { auditCounts } from '@skyweir/audit'
import { bskyCollections } from '@skyweir/bsky'
import { COLLECTION, FIRST_INTERNED_ID, NSID } from '@skyweir/db'
import { findAccounts } from '@skyweir/identity'
import { Catalog } from '@skyweir/lexicons'
import { tidAt } from '@skyweir/protocol'
import { declareIndex, reindexPage } from '@skyweir/registry'
import { getRecords, listCollections, listRecords } from '@skyweir/store'
import { expect, test } from 'vitest'
import { readSnapshot } from '../packages/changefeed/src/consumer/snapshot.ts'
import { authoring } from './support/community.ts'
import { History } from './support/history.ts'
import { modelOf } from './support/model.ts'
import { createRig, ref } from './support/rig.ts'
import { until } from './support/until.ts'

const PROMOTED = [NSID.like, NSID.follow, NSID.list, NSID.listItem, NSID.threadgate]
const OLDER = bskyCollections(new Catalog()).filter(({ nsid }) => !PROMOTED.includes(nsid))

async function olderRig(network = undefined) {
  const rig = await createRig({}, network)
  await rig.query('delete from collection where nsid = any($1)', [PROMOTED])
  return rig
}

/** Every row that holds a collection id or a count, with DIDs for actors' ids, which differ between databases. */
async function tablesOf({ query }) {
  const dids = new Map((await query('select id, did from actor')).map(({ id, did }) => [id, did]))
  const rowsOf = async (from, without = '') =>
    (await query(`select to_jsonb(t) - '{${without}}'::text[] as row from ${from}`))
      .map(({ row }) =>
        JSON.stringify(row, (name, value) => (name.endsWith('actor') ? dids.get(value) : value)),
      )
      .sort()
  // When a record arrived was not kept before its collection had a history.
  return {
    collection: await rowsOf('collection t'),
    record: await rowsOf('record t', 'arrival'),
    edge: await rowsOf('edge t', 'arrival'),
    link: await rowsOf('link t'),
    named: await rowsOf('named_record t'),
    gate: await rowsOf('gate t', 'arrivals,since'),
    uncounted: await rowsOf('uncounted t'),
    actorCounts: await rowsOf('actor_count t where followers + follows + posts + lists > 0'),
    recordCounts: await rowsOf('record_count t where likes + reposts + replies + quotes + members > 0'),
  }
}

test('a collection that is promoted while ingest runs ends as if it had always been built in', async () => {
  const history = new History('promotion', 8).play(200)
  const { network } = history
  const { random, log } = network
  const { follow, post, put, remove } = authoring(network)
  const [owner, fan, absent] = [1, 2, 3].map(() => network.createAccount())
  const root = post(owner, 'root')
  const list = network.create(owner, NSID.list, { name: 'Herons', purpose: 'app.bsky.graph.defs#curatelist' })
  network.create(owner, NSID.listItem, { list: list.uri, subject: fan.did })
  put(owner, NSID.threadgate, root.uri.split('/').at(-1), { post: root.uri, allow: [] })
  remove(owner, follow(owner, fan))
  follow(owner, absent)
  follow(absent, owner)
  network.setStatus(absent, 'deactivated')
  // More than a page.
  const like = { $type: NSID.like, subject: ref(root), createdAt: network.now() }
  for (let commit = 0; commit < 6; commit++) {
    const keys = Array.from({ length: 190 }, (_, i) => tidAt(commit, i))
    network.commit(fan, ...keys.map((rkey) => ({ path: `${NSID.like}/${rkey}`, record: like })))
  }
  const early = [...log.frames]
  history.play(150)

  const rig = await olderRig(network)
  await rig.indexer({}, OLDER).index(early)
  const stored = await rig.query('select distinct collection from record where collection >= $1', [
    FIRST_INTERNED_ID,
  ])
  expect(stored.length).toBeGreaterThanOrEqual(PROMOTED.length)

  // Events that are already stored come again among the new ones, and must lose to what has not moved yet.
  const frames = random.shuffle([...early.slice(0, 100), ...log.frames.slice(early.length)])
  const { index } = rig.indexer()
  await index(frames.splice(0, 75))
  const promote = async () => {
    // Each page is done by a new process.
    for (let page = rig.ingest(); await reindexPage(rig.db, page.registry, page.writer.actors); )
      page = rig.ingest()
  }
  const ingest = async () => {
    while (frames.length > 0) await index(frames.splice(0, 25))
  }
  await Promise.all([promote(), promote(), ingest()])

  const always = await createRig({}, network)
  await always.indexer().index(log.frames)
  for (const { db, query, ingest } of [rig, always]) {
    for (const { writer } = ingest(); await writer.recount(); );
    expect((await Array.fromAsync(auditCounts(db, false))).flatMap(({ wrong }) => wrong)).toEqual([])
    // The history's one collection that is not built in has whichever id was next.
    await query(`with other as (delete from collection where nsid = 'com.example.tally' returning id)
      delete from record where collection = (select id from other)`)
  }
  const [promoted, expected] = [await tablesOf(rig), await tablesOf(always)]
  for (const [table, rows] of Object.entries(expected)) expect(rows, table).not.toEqual([])
  expect(promoted).toEqual(expected)
  expect((await rig.snapshot()).actors).toEqual((await modelOf(log.frames)).actors)
})

test('records can be read throughout a promotion, which an older process cannot spoil and a worker finishes', async () => {
  const rig = await olderRig()
  const { network, db } = rig
  const { follow, remove } = authoring(network)
  const [a, b, c] = [1, 2, 3].map(() => network.createAccount())
  const list = network.create(a, NSID.list, { name: 'Herons', purpose: 'app.bsky.graph.defs#curatelist' })
  const [first, gone] = [follow(a, b), follow(a, c)]
  const older = rig.indexer({}, OLDER)
  await older.index([list, first, gone])
  const olderRegistry = rig.ingest({}, OLDER).registry
  await declareIndex(db, olderRegistry, NSID.list, ['name'])
  await declareIndex(db, olderRegistry, NSID.follow, ['subject'])

  const second = follow(a, network.createAccount())
  await rig.indexer().index([second])
  const uris = (records) => records.map(({ uri }) => uri)
  const [account] = await findAccounts(db, [a.did])
  const follows = uris([first, gone, second])
  expect(uris(await listRecords(db, account, NSID.follow, { ascending: true, limit: 9 }))).toEqual(follows)
  expect(await listCollections(db, account)).toEqual([NSID.follow, NSID.list])
  const key = { did: a.did, collection: NSID.list, rkey: list.uri.split('/').at(-1) }
  expect(uris(await getRecords(db, [key]))).toEqual([list.uri])
  const snapshot = await readSnapshot(db, ['app.bsky.graph.*'], { part: 0, of: 1 }, { nsid: '' })
  expect(uris(snapshot.records.map(({ record }) => record))).toEqual(follows)

  const deletion = remove(a, gone)
  await expect(older.index([deletion])).rejects.toThrow(/built in to a newer Skyweir/)
  await expect(reindexPage(db, olderRegistry, undefined)).rejects.toThrow(/built in to a newer Skyweir/)
  await rig.indexer().index([deletion])

  rig.worker()
  await until('it is promoted', async () => (await rig.query('select from reindex')).length === 0)
  expect(await rig.query('select uri from follows order by 1')).toEqual([
    { uri: first.uri },
    { uri: second.uri },
  ])
  expect(await rig.query('select nsid from indexed_fields')).toEqual([{ nsid: NSID.list }])
  await until('the indexed field has followed', async () => {
    const built = await rig.query(`select indexdef from pg_indexes where indexname like 'record_by_field%'`)
    return built.length === 1 && built[0].indexdef.includes(`(collection = ${COLLECTION.list})`)
  })
})

test('a database in which a built-in id means something else is refused', async () => {
  const rig = await olderRig()
  await rig.query(`insert into collection values (${COLLECTION.like}, 'com.example.fork')`)
  const frame = authoring(rig.network).post(rig.network.createAccount(), 'hello')
  await expect(rig.indexer().index([frame])).rejects.toThrow(/that id is com.example.fork/)
})
