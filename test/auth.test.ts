import { expect, test } from 'vitest'
import { caller, community } from './support/community.ts'
import { createRig, ref } from './support/rig.ts'
import { serviceToken, signerOf } from './support/xrpc.ts'

const ORDERS = {
  k256: 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n,
  p256: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
}

const outcome = ({ status, body }) => `${status} ${body?.error ?? ''}`.trim()

test('a token counts only if all of it is right', async () => {
  const rig = await createRig({ SERVICE_DID: 'did:web:view.test' })
  const call = caller(await rig.api())
  const [account, other] = [rig.network.createAccount(), rig.network.createAccount()]
  const tryToken = async (claims, header = {}, signer = signerOf(account)) => {
    const token = await serviceToken(
      signer,
      { aud: 'did:web:view.test', lxm: 'app.bsky.feed.getTimeline', ...claims },
      header,
    )
    return outcome(
      await call(undefined, 'feed.getTimeline', {}, { headers: { authorization: `Bearer ${token}` } }),
    )
  }
  const cases = [
    [tryToken({}), '200'],
    [tryToken({ aud: 'did:web:view.test#bsky_appview' }, { kid: '#atproto' }), '200'],
    [tryToken({ aud: 'did:web:other.test' }), '401 BadJwtAudience'],
    [tryToken({ aud: 'did:web:view.test#atproto_labeler' }), '401 BadJwtAudience'],
    [tryToken({ lxm: 'app.bsky.graph.getMutes' }), '401 BadJwtLexiconMethod'],
    [tryToken({ lxm: undefined }), '401 BadJwtLexiconMethod'],
    [tryToken({ exp: Date.now() / 1000 - 1 }), '401 JwtExpired'],
    [tryToken({ exp: undefined }), '401 BadJwt'],
    [tryToken({ iss: other.did }), '401 BadJwtSignature'],
    [tryToken({ iss: `${account.did}#atproto_labeler` }), '401 BadJwtIss'],
    [tryToken({ iss: 'did:plc:unheardofunheardofunhear' }), '401 BadJwtIss'],
    [tryToken({}, { typ: 'at+jwt' }), '401 BadJwtType'],
    [tryToken({}, { kid: '#atproto_label' }), '401 BadJwt'],
    [tryToken({}, { alg: 'ES256' }), '401 BadJwtSignature'],
    [tryToken({}, { alg: 'none' }, { did: account.did, sign: () => [] }), '401 BadJwt'],
    [tryToken({}, {}, { did: account.did, sign: () => Buffer.alloc(64) }), '401 BadJwtSignature'],
  ]
  expect(await Promise.all(cases.map(([result]) => result))).toEqual(cases.map(([, expected]) => expected))
  expect(outcome(await call(undefined, 'feed.getTimeline'))).toBe('401 AuthMissing')
  // Where a token is optional, a bad one is still refused, and not taken for none.
  const garbled = { headers: { authorization: 'Bearer a.b' } }
  expect(outcome(await call(undefined, 'actor.getProfiles', { actors: account.did }, garbled))).toBe(
    '401 BadJwt',
  )
})

test.each(['k256', 'p256'])('a %s token may have a high S', async (curve) => {
  const rig = await createRig()
  const signer = signerOf(rig.network.createAccount(curve))
  const sign = (bytes) => {
    const signature = Buffer.from(signer.sign(bytes))
    const high = ORDERS[curve] - BigInt(`0x${signature.toString('hex', 32)}`)
    return Buffer.concat([signature.subarray(0, 32), Buffer.from(high.toString(16), 'hex')])
  }
  expect(
    outcome(
      await caller(await rig.api())(undefined, 'feed.getTimeline', {}, { signer: { ...signer, sign } }),
    ),
  ).toBe('200')
})

test('a new key works at once, and the old one stops', async () => {
  const { rig, network, call, post, a } = await community()
  post(a, 'hello')
  await rig.settled()
  const old = { did: a.did, sign: a.repo.key.sign }
  expect(outcome(await call(a, 'feed.getTimeline'))).toBe('200')
  network.rotateKey(a)
  expect(outcome(await call(a, 'feed.getTimeline'))).toBe('200')
  expect(outcome(await call(undefined, 'feed.getTimeline', {}, { signer: old }))).toBe('401 BadJwtSignature')
})

test('while the directory is down a known viewer is served, and a new one is told so', async () => {
  const { rig, call, post, a, b } = await community()
  post(a, 'hello')
  await rig.settled()
  rig.sandbox.intercept = () => ({ status: 503, body: {} })
  expect([outcome(await call(a, 'feed.getTimeline')), outcome(await call(b, 'feed.getTimeline'))]).toEqual([
    '200',
    '502 UpstreamFailure',
  ])
})

test("the viewer's rev comes with every answer, even one that finds nothing", async () => {
  const { rig, call, post, a, b } = await community()
  const { uri } = post(a, 'hello')
  post(b, 'later')
  await rig.settled()
  const revOf = async (...args) => (await call(...args)).headers.get('atproto-repo-rev')
  expect(await revOf(a, 'actor.getProfile', { actor: b.did })).toBe(a.repo.rev)
  expect(await revOf(a, 'feed.getPostThread', { uri: `${uri}x` })).toBe(a.repo.rev)
  expect(await revOf(undefined, 'actor.getProfile', { actor: b.did })).toBeNull()
})

test('a did:web has a document, and no other kind does', async () => {
  const rig = await createRig()
  const documentOf = async (settings) =>
    fetch(new URL('/.well-known/did.json', (await rig.api(settings)).serviceUrl))
  const service = expect.arrayContaining([
    { id: '#bsky_appview', type: 'BskyAppView', serviceEndpoint: 'https://view.test' },
  ])
  for (const settings of [{ PUBLIC_URL: 'https://view.test/' }, { SERVICE_DID: 'did:web:view.test' }]) {
    expect(await (await documentOf(settings)).json()).toMatchObject({ id: 'did:web:view.test', service })
  }
  expect((await documentOf({ SERVICE_DID: 'did:plc:abc' })).status).toBe(404)
})

test('what an account keeps here is seen by it alone, and goes when it is deleted', async () => {
  const { rig, network, call, post, a, b, c } = await community()
  const made = post(c, 'hello')
  const list = network.create(c, 'app.bsky.graph.list', {
    name: 'list',
    purpose: 'app.bsky.graph.defs#modlist',
  })
  post(a, 'mine')
  await rig.settled()
  const text = 'a \u0000 and a lone \ud800'
  const preferences = [
    { $type: 'app.bsky.actor.defs#adultContentPref', enabled: true },
    { $type: 'app.bsky.actor.defs#unheardOf', text },
  ]
  const writes = {
    'graph.muteActor': { actor: c.handle },
    'graph.muteActorList': { list: list.uri },
    'graph.muteThread': { root: made.uri },
    'bookmark.createBookmark': ref(made),
    'draft.createDraft': { draft: { posts: [{ text }] } },
    'actor.putPreferences': { preferences },
    'notification.putPreferences': { priority: true },
    'notification.putPreferencesV2': { like: { include: 'follows', list: false, push: false } },
    'notification.putActivitySubscription': {
      subject: c.did,
      activitySubscription: { post: true, reply: false },
    },
  }
  for (const [method, input] of Object.entries(writes)) {
    expect([
      method,
      outcome(await call(undefined, method, input)),
      outcome(await call(a, method, input)),
    ]).toEqual([method, '401 AuthMissing', '200'])
  }
  const seenBy = async (account) => {
    const read = async (method, params?) => (await call(account, method, params)).body
    const [view] = (await read('feed.getPosts', { uris: made.uri })).posts
    return [
      (await read('graph.getMutes')).mutes.length,
      (await read('graph.getListMutes')).lists.length,
      (await read('bookmark.getBookmarks')).bookmarks.length,
      (await read('draft.getDrafts')).drafts.filter(({ draft }) => draft.posts[0].text === text).length,
      (await read('actor.getPreferences')).preferences.filter((preference) => preference.text === text)
        .length,
      (await read('notification.listActivitySubscriptions')).subscriptions.length,
      (await read('notification.listNotifications')).priority,
      !(await read('notification.getPreferences')).preferences.like.list,
      view.viewer.bookmarked,
      view.viewer.threadMuted,
      view.author.viewer.muted,
    ].map(Number)
  }
  const bookmarks = async () =>
    (await call(b, 'feed.getPosts', { uris: made.uri })).body.posts[0].bookmarkCount

  const [{ id }] = (await call(a, 'draft.getDrafts')).body.drafts
  await call(b, 'draft.updateDraft', { draft: { id, draft: { posts: [{ text: 'taken over' }] } } })
  await call(b, 'draft.deleteDraft', { id })
  await call(b, 'bookmark.deleteBookmark', { uri: made.uri })
  await call(a, 'bookmark.createBookmark', ref(made))
  expect([await seenBy(a), await seenBy(b), await bookmarks()]).toEqual([
    Array(11).fill(1),
    Array(11).fill(0),
    1,
  ])

  network.setStatus(a, 'deleted')
  await rig.settled()
  // Its PDS has to agree.
  rig.hydrator({ HYDRATE: 'off' })
  await rig.fetched()
  expect([await seenBy(a), await bookmarks()]).toEqual([Array(11).fill(0), 0])
})

test('drafts can be changed and deleted, and requests at once cannot pass the limit', async () => {
  const { rig, call, a } = await community()
  const draft = (text) => ({ posts: [{ text }] })
  const create = (text) => call(a, 'draft.createDraft', { draft: draft(text) })
  const [first, second] = [(await create('first')).body.id, (await create('second')).body.id]
  await call(a, 'draft.updateDraft', { draft: { id: first, draft: draft('changed') } })
  await call(a, 'draft.deleteDraft', { id: second })
  expect((await call(a, 'draft.getDrafts')).body.drafts).toMatchObject([
    { id: first, draft: draft('changed') },
  ])

  await rig.query(`insert into draft select actor, 0, 0, n, value from draft, generate_series(1, 497) n`)
  const results = await Promise.all(Array.from({ length: 6 }, () => create('one more')))
  expect(results.map(outcome).sort()).toEqual(['200', '200', ...Array(4).fill('400 DraftLimitReached')])
})
