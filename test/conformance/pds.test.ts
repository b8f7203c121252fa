import { TestNetworkNoAppView } from '@atproto/dev-env'
import { expect, onTestFinished, test } from 'vitest'
import { runSkyweir } from '../support/process.ts'
import { createRig, ref } from '../support/rig.ts'
import { until } from '../support/until.ts'

/** Bluesky's own PLC directory and PDS, with the PDS's rate limits on. */
async function realPds() {
  const network = await TestNetworkNoAppView.create({ pds: { rateLimitsEnabled: true } })
  onTestFinished(() => network.close())
  const { url } = network.pds
  const rig = await createRig({
    RELAY_URL: url,
    START_CURSOR: '',
    PLC_URL: network.plc.url,
    HANDLE_RESOLVER_URL: url,
  })
  const join = async (name) => {
    const agent = network.pds.getAgent()
    await agent.createAccount({
      handle: `${name}.test`,
      email: `${name}@example.com`,
      password: 'a-password',
    })
    return agent
  }
  async function goLive() {
    rig.reader()
    rig.worker()
    await until('it is connected', async () => (await rig.status()).sources[0]?.connected)
  }
  return { rig, join, goLive }
}

async function listAll(agent, repo) {
  const records = []
  for (const collection of (await agent.com.atproto.repo.describeRepo({ repo })).data.collections.sort()) {
    let cursor
    do {
      const { data } = await agent.com.atproto.repo.listRecords({ repo, collection, cursor, limit: 100 })
      records.push(...data.records)
      cursor = data.records.length > 0 ? data.cursor : undefined
    } while (cursor)
  }
  return records
}

test('profiles and posts from before the index started are hydrated, and the limit is learnt', async () => {
  const { rig, join, goLive } = await realPds()
  const [author, fan] = [await join('author'), await join('fan')]
  await author.upsertProfile(() => ({ displayName: 'Author' }))
  const root = await author.post({ text: 'root' })
  const reply = await author.post({ text: 'reply', reply: { root: ref(root), parent: ref(root) } })
  const deleted = await author.post({ text: 'deleted' })
  await author.deletePost(deleted.uri)
  await goLive()
  const hydrator = rig.hydrator()
  for (const { uri, cid } of [deleted, reply]) await fan.like(uri, cid)

  await until('both likes are in', async () => (await rig.query('select from likes')).length === 2)
  await rig.fetched()
  const agent = await rig.api()
  await until('the handle is checked', () => agent.resolveHandle({ handle: 'author.test' }))
  expect((await agent.getPostThread({ uri: reply.uri })).data.thread).toMatchObject({
    post: { cid: reply.cid, likeCount: 1, author: { displayName: 'Author' } },
    parent: { post: { cid: root.cid } },
  })
  expect(await rig.query(`select path from fetch_request where state = 'missing' order by 1`)).toEqual([
    { path: 'app.bsky.actor.profile/self' },
    { path: deleted.uri.split('/').slice(3).join('/') },
  ])
  expect(await hydrator.metric('skyweir_limiter_limit', { bucket: 'main' })).toBe(3000)
  expect((await rig.status()).deadLetters).toBe(0)
})

test("a backfilled repo equals the PDS's listRecords, and stays equal as it goes on live", async () => {
  const { rig, join, goLive } = await realPds()
  const author = await join('author')
  const { did } = author
  const png = Buffer.from(
    'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
    'base64',
  )
  const { blob } = (await author.uploadBlob(png, { encoding: 'image/png' })).data
  await author.upsertProfile(() => ({ displayName: 'Author', avatar: blob }))
  const first = await author.post({ text: 'first' })
  const likes = await Promise.all([
    author.like(first.uri, first.cid),
    author.repost(first.uri, first.cid),
    author.follow(did),
  ])
  const writes = Array.from({ length: 150 }, (_, n) => ({
    $type: 'com.atproto.repo.applyWrites#create',
    collection: 'com.example.note',
    value: { $type: 'com.example.note', n },
  }))
  await author.com.atproto.repo.applyWrites({ repo: did, writes })

  expect(await runSkyweir(['backfill', 'author.test'], rig.env)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('155 records'),
  })
  const agent = await rig.api()
  expect(await listAll(agent, did)).toEqual(await listAll(author, did))

  await goLive()
  await author.deleteLike(likes[0].uri)
  await author.upsertProfile(() => ({ displayName: 'Renamed' }))
  await author.post({ text: 'last' })
  await until('the last post is in', async () => (await rig.query('select from posts')).length === 2)
  await rig.drained()
  expect(await listAll(agent, did)).toEqual(await listAll(author, did))
  expect(await rig.query('select gap_seq from actor')).toEqual([{ gap_seq: null }])
})
