import { auditCounts, auditRepo } from '@skyweir/audit'
import { Traffic } from '@skyweir/sandbox'
import { expect, test } from 'vitest'
import { community, LIKE, POST } from './support/community.ts'
import { modelOf } from './support/model.ts'
import { unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { createRig, pathOf, ref } from './support/rig.ts'

const wrongCounts = async (rig, repair = false) =>
  (await Array.fromAsync(auditCounts(rig.db, repair))).flatMap(({ wrong }) => wrong)

test('each kind of count is recounted, and mended exactly while ingest runs', async () => {
  const { rig, network, call, post, put, a, b } = await community()
  const list = put(a, 'app.bsky.graph.list', 'list', {
    name: 'list',
    purpose: 'app.bsky.graph.defs#curatelist',
  })
  const pack = put(a, 'app.bsky.graph.starterpack', 'pack', { name: 'pack', list: list.uri })
  put(a, 'app.bsky.feed.generator', 'feed', { did: a.did, displayName: 'feed' })
  for (const key of ['one', 'again'])
    put(a, 'app.bsky.graph.listitem', key, { list: list.uri, subject: b.did })
  put(b, 'app.bsky.actor.profile', 'self', { joinedViaStarterPack: ref(pack) })
  const saved = post(a, 'saved')
  const traffic = new Traffic(network, 10)
  for (let i = 0; i < 400; i++) traffic.step()
  await rig.settled()
  await call(b, 'bookmark.createBookmark', ref(saved))
  expect(await wrongCounts(rig)).toEqual([])

  await rig.query(
    `delete from actor_count; delete from record_count; insert into record_count values (1, 7, 0, 0, 0, 0, 0, 'ghost')`,
  )
  const counters = new Set((await wrongCounts(rig)).map(({ counter }) => counter))
  expect([...counters].sort().join(' ')).toBe(
    'bookmarks feeds followers follows likes lists members packs posts quotes replies reposts',
  )
  for (let i = 0; i < 400; i++) traffic.step()
  await Promise.all([wrongCounts(rig, true), wrongCounts(rig, true), rig.settled()])
  expect(await wrongCounts(rig)).toEqual([])
  expect((await rig.snapshot()).posts).toEqual((await modelOf(network.log.frames)).posts)
})

test('the command finds records that are lost, altered or left over, says so by its exit code, and mends them', async () => {
  const { rig, network, post, remove, a, b } = await community()
  const [lost, altered, unlisted, gone] = ['lost', 'altered', 'unlisted', 'gone'].map((text) => post(a, text))
  const like = network.create(a, LIKE, { subject: ref(altered) })
  post(b, 'sound')
  await rig.settled()
  const rkey = (record) => record.uri.split('/').at(-1)
  await rig.query(`delete from record where rkey = '${rkey(lost)}'; delete from post where rkey = '${rkey(unlisted)}';
    update record set value = '{"text": "tampered"}' where rkey = '${rkey(altered)}'; delete from edge`)
  const frames = [...network.log.frames, unannounced(network, () => remove(a, gone))]
  await rig.query('update actor set rev = $1 where did = $2', [a.repo.rev, a.did])

  const found = await runSkyweir(['audit', '--json'], rig.env)
  expect(found.code).toBe(3)
  const { counts, repos } = JSON.parse(found.stdout)
  expect(counts.examples).toContainEqual({ subject: altered.uri, counter: 'likes', stored: 1, actual: 0 })
  expect(repos.find(({ did }) => did === a.did)).toMatchObject({
    missing: [like, lost].map(pathOf),
    extra: [pathOf(gone)],
    different: [altered, unlisted].map(pathOf),
  })
  expect(await runSkyweir(['audit', a.handle, '--repair'], rig.env)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('All are mended.'),
  })
  expect(await rig.snapshot()).toEqual(await modelOf(frames))
  expect(await rig.query(`select from posts where text = 'altered'`)).toHaveLength(1)
})

test('of a repo that was first seen part of the way through, only what came since is expected', async () => {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const [, seen, later] = ['before', 'seen', 'later'].map((text) =>
    rig.network.create(account, POST, { text }),
  )
  await rig.indexer().index([seen, later])
  const audit = () => auditRepo(rig.ingest(), account.did, false, new AbortController().signal)
  expect(await audit()).toMatchObject({ isWhole: false, missing: [], extra: [], different: [] })
  await rig.query('delete from record where cid = $1', [later.cid])
  expect((await audit()).missing).toEqual([pathOf(later)])
})
