import { consumer } from 'skyweir'
import { expect, test } from 'vitest'
import { LIKE, POST } from './support/community.ts'
import { clientOf } from './support/graphql.ts'
import { moderated, withImages } from './support/labels.ts'
import { picture } from './support/picture.ts'
import { receiver } from './support/receiver.ts'
import { pathOf, ref } from './support/rig.ts'
import { connect } from './support/subscriber.ts'
import { until } from './support/until.ts'
import { callXrpc } from './support/xrpc.ts'

/** A post with a picture, and a function that names every way by which it can be got. */
async function withTarget() {
  const parts = await moderated()
  const { rig, network, agent, admin, call, post, a, b } = parts
  const blob = network.upload(await picture('png'), 'image/png')
  const first = post(b, 'first')
  const target = post(a, 'contraband', {
    ...withImages(blob),
    reply: { root: ref(first), parent: ref(first) },
  })
  await parts.settled()
  const hook = await receiver()
  const { ask } = clientOf(agent.serviceUrl)
  const xrpc = async (nsid, params) => (await callXrpc(agent.serviceUrl, nsid, params)).body
  let rounds = 0

  async function waysOut() {
    const mark = `round ${++rounds}`
    post(b, mark)
    await parts.settled()
    const [collection, rkey] = pathOf(target).split('/')
    const ways = {
      view: () => call(undefined, 'feed.getPostThread', { uri: first.uri }),
      search: () => call(undefined, 'feed.searchPosts', { q: 'contraband' }),
      notification: () => call(b, 'notification.listNotifications'),
      getRecord: () => xrpc('com.atproto.repo.getRecord', { repo: a.did, collection, rkey }),
      listRecords: () => xrpc('com.atproto.repo.listRecords', { repo: a.did, collection }),
      collection: () => xrpc('dev.skyweir.listRecords', { collection }),
      backlinks: () => xrpc('dev.skyweir.getBacklinks', { subject: first.uri }),
      graphqlRecord: () => ask(`{ record(uri: "${target.uri}") { ... on AppBskyFeedPost { text } } }`),
      graphqlList: () => ask('{ appBskyFeedPost { nodes { text } } }'),
      graphqlSearch: () => ask('{ search(query: "contraband") { nodes { value } } }'),
      image: async () =>
        (await fetch(`${agent.serviceUrl}img/avatar/plain/${a.did}/${blob.ref.$link}`)).ok && 'contraband',
      async replay() {
        const client = await connect(agent, 'cursor=0')
        await client.has(mark)
        return client.events
      },
      async webhook() {
        const path = `/${rounds}`
        const { id } = (await admin('POST', 'webhooks', { url: hook.url + path })).body
        await admin('POST', `webhooks/${id}/replay`, { cursor: 0 })
        await hook.has(mark, path)
        return hook.taken(path)
      },
      async consumer() {
        const stopping = new AbortController()
        const read = until(
          'every stored record is acknowledged',
          async () =>
            (await rig.query('select from consumer where name = $1 and snapshot is null', [mark])).length ===
            8,
        ).finally(() => stopping.abort())
        const seen = []
        const options = {
          name: mark,
          collections: [POST],
          databaseUrl: rig.env.DATABASE_URL,
          signal: stopping.signal,
        }
        for await (const change of consumer(options)) {
          seen.push(change)
          change.ack()
        }
        await read
        return seen
      },
    }
    const results = await Promise.all(
      Object.entries(ways).map(async ([name, get]) =>
        JSON.stringify(await get()).includes('contraband') ? name : [],
      ),
    )
    return { open: results.flat(), all: Object.keys(ways) }
  }
  return { ...parts, target, blob, waysOut }
}

test("the operator's takedown of a record, an account or a blob holds on every way out, until it is undone", async () => {
  const { admin, call, target, blob, a, waysOut } = await withTarget()
  const { open, all } = await waysOut()
  expect(open).toEqual(all)
  const blobUri = `at://${a.did}/blob/${blob.ref.$link}`
  for (const subject of [target.uri, a.did, blobUri]) {
    expect((await admin('PUT', 'takedowns', { subject, reason: 'a court order' })).status).toBe(200)
    expect((await admin('GET', 'takedowns')).body.takedowns).toMatchObject([
      { subject, reason: 'a court order' },
    ])
    expect((await waysOut()).open).toEqual(subject === blobUri ? all.filter((way) => way !== 'image') : [])
    const { body } = await call(
      undefined,
      'actor.getProfile',
      { actor: a.did },
      { headers: { 'atproto-accept-labelers': '' } },
    )
    expect(body.error).toBe(subject === a.did ? 'AccountTakedown' : undefined)
    expect((await admin('DELETE', 'takedowns', { subject })).status).toBe(200)
  }
  expect((await admin('DELETE', 'takedowns', { subject: a.did })).status).toBe(404)
  expect((await admin('PUT', 'takedowns', { subject: a.handle })).body.message).toContain('must be a DID')
})

test("a default labeler's does too, until it is negated or expires, and so does the deletion of what was labelled", async () => {
  const { rig, labeler, target, a, remove, waysOut } = await withTarget()
  labeler.label(target, '!takedown')
  expect((await waysOut()).open).toEqual([])
  labeler.label(target, '!takedown', { neg: true })
  labeler.label(a.did, '!suspend', { exp: '2999-01-01T00:00:00Z' })
  expect((await waysOut()).open).toEqual([])
  await rig.query('update label set expires_at = now() where expires_at is not null')
  const { open, all } = await waysOut()
  expect(open).toEqual(all)
  remove(a, target)
  expect((await waysOut()).open).toEqual([])
})

test('a takedown reaches a delivery that is being retried, a live subscription, and lists of likes', async () => {
  const { rig, network, agent, admin, call, post, put, a, b } = await moderated()
  let isDown = true
  const hook = await receiver(() => (isDown ? 503 : 200))
  await admin('POST', 'webhooks', { url: hook.url, collections: [POST] })
  const target = post(a, 'contraband')
  const like = network.create(b, LIKE, { subject: ref(target) })
  const profile = put(b, 'app.bsky.actor.profile', 'self', { displayName: 'contraband' })
  await until('it has been tried', () => hook.attempts.length > 0)
  await rig.settled()
  const likes = async () =>
    (await call(undefined, 'feed.getLikes', { uri: target.uri })).body.likes.map(
      ({ actor }) => actor.displayName,
    )
  expect(await likes()).toEqual(['contraband'])
  await admin('PUT', 'takedowns', { subject: profile.uri })
  expect(await likes()).toEqual([undefined])
  await admin('PUT', 'takedowns', { subject: like.uri })
  expect(await likes()).toEqual([])

  await admin('PUT', 'takedowns', { subject: a.did })
  const tried = hook.attempts.length
  const received = clientOf(agent.serviceUrl).subscribe('subscription { appBskyFeedPost { node { text } } }')
  await until(
    'the subscription is live',
    () => post(a, 'more contraband') && post(b, 'fine') && received.length > 1,
    undefined,
    200,
  )
  expect(new Set(received.map(({ node }) => node.text))).toEqual(new Set(['fine']))
  await until('the next has been tried', () =>
    hook.attempts.slice(tried).some(({ body }) => body.includes('fine')),
  )
  isDown = false
  await hook.has('fine')
  expect(new Set(hook.texts())).toEqual(new Set(['fine']))
})
