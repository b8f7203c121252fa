import { expect, test } from 'vitest'
import { caller, community } from './support/community.ts'
import { startHost } from './support/host.ts'

const SKELETON = 'app.bsky.feed.getFeedSkeleton'

async function withGenerator() {
  const parts = await community()
  const { rig, put, post, a } = parts
  const generator = { did: 'did:plc:generator', answer: [200, {}], heard: [] }
  const host = await startHost((response, request) => {
    generator.heard.push(request.headers)
    const [status, body] = generator.answer
    response
      .writeHead(status, { 'content-language': 'en' })
      .end(typeof body === 'string' ? body : JSON.stringify(body))
  })
  const document = {
    id: generator.did,
    service: [{ id: '#bsky_fg', type: 'BskyFeedGenerator', serviceEndpoint: host.url }],
  }
  rig.sandbox.intercept = ({ pathname }) =>
    pathname.endsWith(generator.did) ? { status: 200, body: document } : undefined
  const { uri: feed } = put(a, 'app.bsky.feed.generator', 'best', { did: generator.did, displayName: 'Best' })
  const shown = post(a, 'shown')
  generator.answer = [200, { feed: [{ post: shown.uri }, { post: `${shown.uri}x` }], cursor: 'next' }]
  await rig.settled()
  return { ...parts, generator, host, feed }
}

test("the generator gets the viewer's token only if it is addressed to the generator", async () => {
  const { call, generator, feed, b } = await withGenerator()
  const ask = (claims) =>
    call(b, 'feed.getFeed', { feed }, { claims, headers: { 'accept-language': 'cy', cookie: 'secret' } })
  const asPds = await ask({ aud: generator.did, lxm: SKELETON })
  expect(asPds.body).toMatchObject({
    feed: [{ post: { record: { text: 'shown' }, viewer: {} } }],
    cursor: 'next',
  })
  expect(asPds.headers.get('content-language')).toBe('en')
  expect((await ask({})).status).toBe(200)
  expect((await ask({ aud: 'did:web:another.test', lxm: SKELETON })).body.error).toBe('BadJwtAudience')
  expect(
    generator.heard.map((headers) => [
      Boolean(headers.authorization),
      headers['accept-language'],
      headers.cookie,
    ]),
  ).toEqual([
    [true, 'cy', undefined],
    [false, 'cy', undefined],
  ])
  // Nor can the generator use what it was given for anything else here.
  expect(
    (await call(b, 'graph.getMutes', {}, { claims: { aud: generator.did, lxm: SKELETON } })).status,
  ).toBe(401)
})

test("a generator's faults are told apart from its refusals", async () => {
  const { call, generator, feed } = await withGenerator()
  const cases = [
    [[401, { error: 'AuthRequired', message: 'sign in' }], '401 AuthRequired'],
    [[200, '<html>'], '502 InvalidFeedResponse'],
    [[200, { feed: [{ post: 7 }] }], '502 InvalidFeedResponse'],
    [[200, ' '.repeat(1_000_001)], '502 UpstreamFailure'],
    [[404, '<html>'], '502 UpstreamFailure'],
    [[200, { feed: [], cursor: 'for ever' }], '200 undefined'],
    [[500, {}], '502 UpstreamFailure'],
  ]
  for (const [answer, expected] of cases) {
    generator.answer = answer
    const { status, body } = await call(undefined, 'feed.getFeed', { feed })
    expect(`${status} ${body.error ?? body.cursor}`).toBe(expected)
  }
})

test('a generator at a private address is not called unless that is allowed', async () => {
  const { rig, host, feed } = await withGenerator()
  const call = caller(await rig.api({ ALLOW_PRIVATE_HOSTS: 'false' }))
  expect([(await call(undefined, 'feed.getFeed', { feed })).status, host.connections]).toEqual([502, 0])
})
