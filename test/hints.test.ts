import { internDids } from '@skyweir/db'
import { expect, test } from 'vitest'
import { caller, community, FOLLOW } from './support/community.ts'
import { startHost } from './support/host.ts'
import { lateIndex } from './support/late.ts'
import { until } from './support/until.ts'

/** Another AppView, whose answers are whatever a test says. */
async function hintingAppView(answer) {
  const heard = []
  const { url } = await startHost((response, request) => {
    const { pathname, searchParams } = new URL(request.url, 'http://hints')
    heard.push(request.headers)
    const body = answer(pathname.split('.').at(-1), searchParams)
    response.writeHead(body ? 200 : 500).end(JSON.stringify(body ?? {}))
  })
  return { heard, settings: { HINT_APPVIEW_URL: url, HYDRATE_WAIT_MS: '20000' } }
}

const node = ({ uri }, ...replies) => ({ post: { uri, record: { text: 'a lie' } }, replies })
const shape = ({ post, replies = [] }) => [post.record.text, post.author.displayName, ...replies.map(shape)]

test("an older thread's replies are found by hints, and a lie stores nothing", async () => {
  const { rig, person, post, reply } = await lateIndex()
  const [op, ash, birch, bystander, viewer] = ['Op', 'Ash', 'Birch', 'Bystander', 'Viewer'].map(person)
  const root = post(op, 'root')
  const first = reply(ash, 'first', root)
  const deeper = reply(birch, 'deeper', root, first)
  const unrelated = post(bystander, 'unrelated')
  const lies = [
    node(unrelated, node(reply(bystander, 'under it', unrelated))),
    node({ uri: `${unrelated.uri}x` }),
    node({ uri: 'at://did:plc:zzzzzzzzzzzzzzzzzzzzzzzz/app.bsky.feed.post/1' }),
    node({ uri: `at://${bystander.did}/app.bsky.actor.profile/self` }),
    node(root),
    null,
    { post: 7, replies: 7 },
  ]
  const hints = await hintingAppView(() => ({ thread: node(root, ...lies, node(first, node(deeper))) }))
  const call = caller(await rig.api(hints.settings))

  for (const _ of [1, 2]) {
    const { thread } = (await call(viewer, 'feed.getPostThread', { uri: root.uri })).body
    expect(shape(thread)).toEqual(['root', 'Op', ['first', 'Ash', ['deeper', 'Birch']]])
  }
  expect(hints.heard.map(({ authorization }) => authorization)).toEqual([undefined])
  const known = await rig.query('select did from actor')
  expect(new Set(known.map(({ did }) => did))).toEqual(
    new Set([op, ash, birch, viewer].map(({ did }) => did)),
  )
})

test('a thread that the index has seen from its start needs no hint, and an AppView that fails costs only the replies', async () => {
  const { rig, network, post, a } = await community()
  const old = network.createInPast(network.createAccount(), Date.now() - 60_000, 'app.bsky.feed.post', {
    text: 'old',
  })
  const live = post(a, 'live')
  await rig.settled()
  const hints = await hintingAppView(() => undefined)
  const call = caller(await rig.api(hints.settings))
  const text = async ({ uri }) =>
    (await call(undefined, 'feed.getPostThread', { uri })).body.thread.post.record.text
  expect([await text(live), hints.heard.length]).toEqual(['live', 0])
  expect([await text(old), hints.heard.length]).toEqual(['old', 1])
})

test("a viewer's earlier followers are found page by page, and only true ones are stored", async () => {
  const { rig, person, follow, host } = await lateIndex()
  const [viewer, other, unreachable] = ['Viewer', 'Other', 'Unreachable'].map(person)
  const fans = [...Array.from({ length: 40 }, (_, index) => person(`Fan ${index}`)), unreachable]
  const follows = new Map(fans.map((fan) => [fan.did, follow(fan, viewer).uri]))
  const [liar, nonFollower] = ['Liar', 'Non-follower'].map(person)
  follows
    .set(liar.did, follow(liar, other).uri)
    .set(nonFollower.did, `at://${nonFollower.did}/${FOLLOW}/none`)
  const pds = await host(unreachable)
  const honest = pds.intercept
  pds.intercept = () => ({ status: 500, body: {} })
  const dids = [...follows.keys()]
  const hints = await hintingAppView((method, query) => {
    if (method === 'getRelationships')
      return { relationships: query.getAll('others').map((did) => ({ did, followedBy: follows.get(did) })) }
    const isFirst = !query.has('cursor')
    return {
      followers: (isFirst ? dids.slice(0, 35) : dids.slice(35)).map((did) => ({ did })),
      cursor: isFirst ? 'on' : undefined,
    }
  })
  await rig.query('insert into viewer (actor) values ($1)', [
    (await internDids(rig.db, [viewer.did]))(viewer.did),
  ])
  rig.hydrator(hints.settings)
  const followers = async () => (await rig.query('select did from follows')).map(({ did }) => did).sort()
  const reached = (state) =>
    until(state, async () => (await rig.query(`select from viewer where ${state}`)).length)

  await reached(`followers_due_at > now() + interval '1 hour'`)
  expect(await followers()).toEqual(dids.slice(0, 40).sort())
  pds.intercept = honest
  await rig.query('update viewer set followers_due_at = now()')
  await reached('followers_due_at is null')
  expect(await followers()).toEqual(dids.slice(0, 41).sort())
  await rig.fetched()
  expect(await rig.query('select from profiles where did = any($1)', [dids])).toHaveLength(41)
  expect(
    await rig.query('select from actor where did = any($1)', [[liar.did, nonFollower.did, other.did]]),
  ).toEqual([])
})
