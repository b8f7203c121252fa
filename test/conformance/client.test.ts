import { TestFeedGen, TestNetworkNoAppView } from '@atproto/dev-env'
import { freePort } from '@skyweir/embedded'
import { expect, onTestFinished, test } from 'vitest'
import { picture } from '../support/picture.ts'
import { skyweir } from '../support/process.ts'
import { createRig, ref } from '../support/rig.ts'
import { until } from '../support/until.ts'

test('a client signed in at a real PDS, whose AppView is Skyweir, posts and reads', async () => {
  const port = await freePort()
  const network = await TestNetworkNoAppView.create({
    pds: { bskyAppViewUrl: `http://127.0.0.1:${port}`, bskyAppViewDid: `did:web:localhost%3A${port}` },
  })
  onTestFinished(() => network.close())
  const { pds, plc } = network
  const rig = await createRig({ RELAY_URL: pds.url, PLC_URL: plc.url, HANDLE_RESOLVER_URL: pds.url })
  const reader = rig.reader()
  rig.worker()
  await using api = skyweir(['api'], { ...rig.env, PORT: String(port) })
  await api.url()
  const indexed = async () => rig.committed(await pds.ctx.sequencer.curr())
  const [writer, friend] = [pds.getAgent(), pds.getAgent()]
  for (const [name, agent] of Object.entries({ writer, friend })) {
    await agent.createAccount({
      handle: `the-${name}.test`,
      email: `${name}@example.com`,
      password: 'a-password',
    })
  }

  const { blob } = (await writer.uploadBlob(await picture('png'), { encoding: 'image/png' })).data
  await writer.upsertProfile(() => ({ displayName: 'Writer', avatar: blob }))
  await friend.follow(writer.did)
  const post = await writer.post({ text: 'hello' })
  const reply = await friend.post({ text: 'hello back', reply: { root: ref(post), parent: ref(post) } })
  const like = await friend.like(post.uri, post.cid)
  await indexed()
  await until('the handle is checked', () => friend.getProfile({ actor: 'the-writer.test' }))

  const timeline = async (agent) => (await agent.getTimeline()).data.feed.map(({ post }) => post.record.text)
  expect(await timeline(friend)).toEqual(['hello back', 'hello'])
  const { thread } = (await friend.getPostThread({ uri: post.uri })).data
  expect(thread).toMatchObject({
    post: { viewer: { like: like.uri } },
    replies: [{ post: { uri: reply.uri } }],
  })
  expect((await fetch(thread.post.author.avatar)).headers.get('content-type')).toBe('image/webp')
  expect((await writer.listNotifications()).data.notifications.map(({ reason }) => reason)).toEqual([
    'like',
    'reply',
    'follow',
  ])
  await writer.updateSeenNotifications('2001-01-01T00:00:00.000Z')
  expect((await writer.countUnreadNotifications()).data.count).toBe(3)
  await writer.updateSeenNotifications()
  expect((await writer.countUnreadNotifications()).data.count).toBe(0)
  await friend.mute(writer.did)
  expect(await timeline(friend)).toEqual(['hello back'])

  const feeds = {}
  await using generator = await TestFeedGen.create(plc.url, feeds)
  const record = { did: generator.did, displayName: 'Mine', createdAt: new Date().toISOString() }
  const { uri: feed } = await writer.app.bsky.feed.generator.create({ repo: writer.did }, record)
  feeds[feed] = ({ req }) => ({
    encoding: 'application/json',
    body: { feed: req.headers.authorization ? [{ post: post.uri }] : [] },
  })
  await indexed()
  expect((await writer.app.bsky.feed.getFeed({ feed })).data.feed).toMatchObject([
    { post: { uri: post.uri } },
  ])

  // The PDS adds what Skyweir has not seen, going by the rev that Skyweir reports.
  await reader.stop()
  const unseen = await writer.post({ text: 'just now' })
  expect(await timeline(writer)).toEqual(['just now', 'hello'])
  expect(await rig.query('select from posts')).toHaveLength(2)
  expect((await writer.getPostThread({ uri: unseen.uri })).data.thread.post.uri).toBe(unseen.uri)
})
