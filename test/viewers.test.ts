import { NSID } from '@skyweir/bsky'
import { internDids } from '@skyweir/db'
import { requestLists } from '@skyweir/fetch-request'
import { recordCid } from '@skyweir/protocol'
import {
  addGroup,
  addViewers,
  describeViewers,
  followsGroup,
  MAX_VIEWERS,
  resolveSeeds,
  seedViewers,
  syncGroup,
  track,
  updateFilter,
} from '@skyweir/scope'
import { Consumer } from '@skyweir/stream'
import { expect, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { authoring, caller, facet, images, quoting } from './support/community.ts'
import { altered, withCar } from './support/frames.ts'
import { unannounced } from './support/pds.ts'
import { runSkyweir } from './support/process.ts'
import { createRig, pathOf, ref } from './support/rig.ts'
import { scriptedRelay } from './support/scripted-relay.ts'
import { until } from './support/until.ts'

const sorted = (field) => (items) => items.map((item) => item[field]).sort()
const [urisOf, didsOf] = [sorted('uri'), sorted('did')]

/** A rig in filter mode with no role running, and an account that is to be its viewer. */
async function personal(settings = {}) {
  const rig = await createRig({ MODE: 'filter', HYDRATE: 'off', ...settings })
  const { network } = rig
  const write = authoring(network)
  const like = (account, subject, more = {}) =>
    network.create(account, NSID.like, { subject: ref(subject), ...more })
  const list = (owner) =>
    network.create(owner, NSID.list, { name: 'list', purpose: 'app.bsky.graph.defs#modlist' })
  return {
    rig,
    network,
    ...write,
    like,
    list,
    item: (owner, { uri }, { did }) => network.create(owner, NSID.listItem, { list: uri, subject: did }),
    me: network.createAccount(),
    accounts: (count) => Array.from({ length: count }, () => network.createAccount()),
    storedOf: async (...accounts) =>
      urisOf(await rig.query('select uri from records where did = any($1)', [didsOf(accounts)])),
    tracked: async () => didsOf(await rig.query('select distinct did from tracked join actor on id = actor')),
    async complete() {
      await rig.settled()
      await rig.fetched()
    },
  }
}

test('from a handle in VIEWERS: their repo, follows and lists, and of strangers only what concerns them', async () => {
  const world = await personal({ VIEWERS: '@Account-1.sandbox.test', HYDRATE: 'on' })
  const { rig, network, me, accounts, post, reply, follow, like, put, remove, list, item } = world
  const { storedOf, tracked, complete } = world
  const [friend, later, moderator, spammer, stranger, bystander, other] = accounts(7)
  const past = unannounced(network, () => {
    const blocked = list(moderator)
    network.create(me, NSID.listBlock, { subject: blocked.uri })
    put(stranger, NSID.profile, 'self', { displayName: 'A stranger' })
    post(moderator, 'not a part of the list')
    return {
      mine: post(me, 'mine'),
      repost: network.create(me, NSID.repost, { subject: ref(post(other, 'reposted')) }),
      pack: network.create(me, NSID.starterPack, { name: 'pack', list: list(me).uri }),
      theirs: post(friend, 'theirs'),
      older: post(later, 'older'),
      elsewhere: post(other, 'elsewhere'),
      following: follow(me, friend),
      listed: [blocked, item(moderator, blocked, spammer)],
    }
  })
  const { mine, theirs, elsewhere } = past
  const asked = []
  rig.sandbox.intercept = (url) => void asked.push(decodeURIComponent(url.href))
  rig.hydrator()
  expect(await rig.viewersReady()).toMatchObject([
    { did: me.did, repo: 'done', follows: { total: 1, done: 1 }, lists: { total: 1, done: 1 }, failures: [] },
  ])
  await rig.logged(/a viewer is ready/)
  expect((await rig.status()).viewers).toMatchObject({ total: 1, ready: 1, follows: { total: 1, done: 1 } })
  expect(await tracked()).toEqual(didsOf([me, friend]))
  expect([await storedOf(friend), await storedOf(moderator)]).toEqual([[theirs.uri], urisOf(past.listed)])

  rig.reader()
  rig.worker()
  const withMedia = { $type: 'app.bsky.embed.recordWithMedia', record: { record: ref(mine) }, media: images }
  const [answer, liked, ...kept] = [
    reply(stranger, 'reply', mine),
    like(stranger, mine),
    reply(stranger, 'deep in my thread', mine, elsewhere),
    reply(stranger, 'to a friend', elsewhere, theirs),
    reply(stranger, "in a friend's thread", theirs, elsewhere),
    post(stranger, 'quote', { embed: quoting(mine) }),
    post(stranger, 'quote with media', { embed: withMedia }),
    post(stranger, 'mention', { facets: [facet('mention', { did: me.did })] }),
    like(stranger, elsewhere, { via: ref(past.repost) }),
    network.create(stranger, NSID.repost, { subject: ref(mine) }),
    follow(stranger, me),
    network.create(stranger, NSID.block, { subject: me.did }),
    network.create(stranger, NSID.verification, { subject: me.did, handle: me.handle, displayName: '' }),
  ]
  const joined = put(spammer, NSID.profile, 'self', { joinedViaStarterPack: ref(past.pack) })
  const unrelated = post(stranger, 'unrelated')
  const record = (collection, fields) => ({ $type: collection, createdAt: network.now(), ...fields })
  const mixed = network.commit(
    stranger,
    { path: `${NSID.post}/a`, record: record(NSID.post, { text: 'with a gate', embed: quoting(mine) }) },
    {
      path: `${NSID.postgate}/a`,
      record: record(NSID.postgate, { post: `at://${stranger.did}/${NSID.post}/a` }),
    },
    { path: `${NSID.post}/b`, record: record(NSID.post, { text: 'beside it' }) },
    { path: `${NSID.post}/c`, record: Uint8Array.of(0xff) },
  )
  remove(bystander, like(bystander, theirs))
  reply(bystander, `about ${me.did}`, elsewhere)
  post(bystander, 'quoting a friend', { embed: quoting(theirs) })
  put(bystander, NSID.profile, 'self', { displayName: 'Nobody' })
  follow(bystander, friend)
  network.setHandle(bystander, 'renamed.sandbox.test')
  network.setStatus(bystander, 'deactivated')
  await complete()
  const extras = [`${NSID.postgate}/a`, `${NSID.profile}/self`].map((path) => ({
    uri: `at://${stranger.did}/${path}`,
  }))
  expect(await storedOf(stranger)).toEqual(urisOf([answer, liked, ...kept, mixed, ...extras]))
  expect(await storedOf(spammer)).toEqual([joined.uri])
  await rig.settled()
  expect(await rig.query('select handle, display_name from profiles where did = $1', [stranger.did])).toEqual(
    [{ handle: stranger.handle, display_name: 'A stranger' }],
  )
  expect(await rig.query('select from actor where did = $1', [bystander.did])).toEqual([])
  expect(asked.filter((url) => url.includes(bystander.did) || url.includes('renamed'))).toEqual([])
  expect(await rig.status()).toMatchObject({ gaps: 0, deadLetters: 0 })

  const edit = (original, fields) => put(stranger, NSID.post, original.uri.split('/').at(-1), fields)
  edit(answer, { text: 'no longer a reply' })
  edit(unrelated, { text: 'now a quote', embed: quoting(mine) })
  remove(stranger, liked)
  follow(me, later)
  remove(me, past.following)
  await complete()
  const textOf = async ({ uri }) => (await rig.query('select text from posts where uri = $1', [uri]))[0]?.text
  expect([await textOf(answer), await textOf(unrelated)]).toEqual(['no longer a reply', 'now a quote'])
  expect(await storedOf(stranger)).not.toContain(liked.uri)
  expect([await tracked(), await storedOf(later)]).toEqual([didsOf([me, later]), [past.older.uri]])
})

test('a muted list is fetched with HYDRATE=off, and neither `collections` nor a backfill loses what is kept', async () => {
  const { rig, network, me, accounts, post, like, follow, list, item, remove, storedOf, tracked, complete } =
    await personal()
  const [friend, moderator, first, second, fan] = accounts(5)
  const { mine, muted, old, earlier } = unannounced(network, () => {
    const [mine, muted] = [post(me, 'mine'), list(moderator)]
    follow(me, friend)
    return { mine, muted, old: item(moderator, muted, first), earlier: like(friend, mine) }
  })
  await updateFilter(rig.db, () => ({ collections: [NSID.post] }))
  await track(rig.db, [friend.did], 'request')
  rig.hydrator()
  await rig.fetched()
  expect(await storedOf(friend)).toEqual([])

  await addViewers(rig.db, [me.did])
  rig.reader()
  rig.worker()
  const call = caller(await rig.api())
  expect((await call(me, 'graph.muteActorList', { list: muted.uri })).status).toBe(200)
  expect(await rig.viewersReady()).toMatchObject([{ lists: { total: 1, done: 1 } }])
  expect([await storedOf(moderator), await storedOf(friend)]).toEqual([urisOf([muted, old]), [earlier.uri]])

  const [added, liked] = [item(moderator, muted, second), like(fan, mine)]
  item(moderator, list(moderator), first)
  remove(moderator, old)
  await complete()
  expect([await storedOf(moderator), await tracked()]).toEqual([urisOf([muted, added]), didsOf([me, friend])])
  await track(rig.db, [fan.did], 'request')
  await rig.fetched()
  expect(await storedOf(fan)).toEqual([liked.uri])
})

test('with no viewers, gates, profiles and list items follow what was fetched or is wanted', async () => {
  const { rig, network, accounts, post, put, list, item, storedOf } = await personal()
  const [author, owner, bystander] = accounts(3)
  const { index } = rig.indexer()
  const [stored, unstored, wanted] = [post(author, 'stored'), post(author, 'not stored'), list(owner)]
  await updateFilter(rig.db, () => ({ mode: 'full' }))
  await index([stored])
  await updateFilter(rig.db, () => ({ mode: 'filter' }))
  await internDids(rig.db, [owner.did])
  const rkeyOf = ({ uri }) => uri.split('/').at(-1)
  await requestLists(rig.db, [
    { did: owner.did, collection: NSID.list, rkey: rkeyOf(wanted), priority: 2, depth: 1 },
  ])

  const gate = (collection, subject) => put(author, collection, rkeyOf(subject), { post: subject.uri })
  const kept = [
    gate(NSID.threadgate, stored),
    gate(NSID.postgate, stored),
    put(author, NSID.profile, 'self', { displayName: 'Author' }),
    item(owner, wanted, author),
  ]
  await index([
    ...kept,
    gate(NSID.threadgate, unstored),
    item(owner, list(owner), author),
    put(bystander, NSID.profile, 'self', { displayName: 'Nobody' }),
    network.create(author, NSID.follow, { subject: owner.did }),
  ])
  expect(await storedOf(author, owner, bystander)).toEqual(urisOf([stored, ...kept]))
})

test('a forgery that points at a viewer stores nothing', async () => {
  const { rig, network, me, accounts, follow, storedOf } = await personal()
  const [victim] = accounts(1)
  await addViewers(rig.db, [me.did])
  const { index, lastTry } = rig.indexer()
  const wrongRev = altered(follow(victim, me).frame, (body) =>
    Object.assign(body, { rev: network.nextTid() }),
  )
  const wrongBlock = withCar(follow(victim, { did: `did:plc:${'a'.repeat(24)}` }).frame, ({ blocks }) => {
    for (const [cid, block] of blocks)
      blocks.set(
        cid,
        Buffer.from(
          Buffer.from(block)
            .toString('latin1')
            .replace(/did:plc:a{24}/, me.did),
          'latin1',
        ),
      )
  })
  const wrongKey = follow(victim, me)
  network.rotateKey(victim)
  await index([{ frame: wrongRev }, { frame: wrongBlock }, wrongKey])
  await lastTry()
  expect(sorted('reason')(await rig.deadLetters())).toEqual(['bad-block', 'bad-commit', 'bad-signature'])
  expect(await storedOf(victim)).toEqual([])
})

/** Strangers who each write to the viewer and then take it back or add to it, and what the index must end with. */
function secondThoughts({ rig, network, me, accounts, post, reply, like, put, remove, storedOf }) {
  const mine = unannounced(network, () => post(me, 'mine'))
  const strangers = accounts(5)
  const [fickle, editor, leaver, deleted, gater] = strangers
  const [liked, edited, , , quote] = [
    like(fickle, mine),
    reply(editor, 'first', mine),
    like(leaver, mine),
    like(deleted, mine),
    post(gater, 'quote', { embed: quoting(mine) }),
  ]
  const rkeyOf = ({ uri }) => uri.split('/').at(-1)
  let gate
  return {
    strangers,
    follow() {
      remove(fickle, liked)
      put(editor, NSID.post, rkeyOf(edited), { text: 'second' })
      network.setStatus(leaver, 'deactivated')
      network.setStatus(deleted, 'deleted')
      gate = put(gater, NSID.postgate, rkeyOf(quote), { post: quote.uri })
    },
    async check() {
      expect(await storedOf(...strangers)).toEqual(urisOf([edited, quote, gate]))
      expect(sorted('text')(await rig.query('select text from posts'))).toEqual(['quote', 'second'])
      await until(
        'the deleted account is purged',
        async () => (await rig.query('select from actor where purge is not null')).length === 0,
      )
      expect(await rig.query('select status from edge join actor on id = actor')).toEqual([
        { status: 'deactivated' },
      ])
      expect(await rig.query('select from unapplied_event')).toEqual([])
    },
  }
}

test("a stranger's delete, edit, gate or status counts when it is in one batch with the create", async () => {
  const world = await personal()
  await addViewers(world.rig.db, [world.me.did])
  const { follow, check } = secondThoughts(world)
  follow()
  await world.rig.indexer().index(world.network.log.frames)
  await check()
})

test('and when one worker has finished with it before another has opened the create', async () => {
  const world = await personal({ CLAIM_IDLE_MS: '600000' })
  const { rig, network, me } = world
  await addViewers(rig.db, [me.did])
  const { strangers, follow, check } = secondThoughts(world)
  rig.reader()
  const appended = (count) =>
    until('all is appended', async () => (await rig.status()).stream.length === count)
  await appended(5)
  const slow = new Consumer(rig.stream, 'slow')
  expect(await slow.readNew(10)).toHaveLength(5)
  slow.close()

  follow()
  const quick = rig.worker({ CONSUMER_ID: 'quick' })
  await until('the later events are filtered', async () => (await quick.metric('skyweir_events_total')) === 5)
  expect(await rig.query('select from actor where did = any($1)', [didsOf(strangers)])).toEqual([])
  rig.worker({ CONSUMER_ID: 'slow' })
  await rig.settled()
  await check()

  // The notes go as the stream is trimmed.
  await appended(0)
  network.setStatus(network.createAccount(), 'deactivated')
  await rig.committed()
  expect(await rig.stream.redis.zcard(`${rig.stream.key}:revisions`)).toBe(1)
})

test.each(['waits for its key, and is then parked', 'is parked'])('and while the create %s', async (when) => {
  const world = await personal()
  const { rig, me } = world
  await addViewers(rig.db, [me.did])
  const { follow, check } = secondThoughts(world)
  const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()]
  rig.sandbox.intercept = () => {
    asked.resolve()
    return answer.promise
  }
  rig.reader()
  const worker = rig.worker()
  await asked.promise
  const fail = async (parked) => {
    answer.resolve({ status: 404, body: {} })
    await until(`${parked} are parked`, async () => (await rig.parked()).length === parked)
  }
  if (when === 'is parked') await fail(5)
  follow()
  await until('the later events are counted', async () => (await worker.metric('skyweir_events_total')) >= 5)
  await fail(10)
  expect((await rig.parked()).filter(({ reason }) => reason === 'behind-parked')).toHaveLength(5)

  // From here on nothing depends on Redis.
  await rig.committed()
  await rig.stream.redis.del(`${rig.stream.key}:revisions`)
  rig.sandbox.intercept = () => undefined
  await until('nothing is parked', async () => {
    await rig.query(
      `update unapplied_event set retry_at = now() where retry_at < now() + interval '20 seconds'`,
    )
    return (await rig.parked()).length === 0
  })
  await check()
})

test("Jetstream is asked for everyone once there is a viewer, and its records and Tap's are chosen alike", async () => {
  const upstream = await scriptedRelay()
  const { rig, network, me, accounts, storedOf } = await personal({
    RELAY_URL: '',
    START_CURSOR: '',
    JETSTREAM_URL: upstream.url,
  })
  await track(rig.db, [me.did], 'request')
  rig.reader()
  const narrow = await upstream.connection(0)
  expect((await until('it says hello', () => narrow.received[0])).payload.wantedDids).toEqual([me.did])
  await addViewers(rig.db, [me.did])
  const { params } = await upstream.connection(1)
  expect([params.has('requireHello'), params.has('wantedDids')]).toEqual([false, false])

  const [stranger, bystander] = accounts(2)
  const wrappers = {
    jetstream: (did, { action: operation, ...op }) => ({
      did,
      time_us: Date.now() * 1000,
      kind: 'commit',
      commit: { operation, ...op },
    }),
    tap: (did, op) => ({ id: 1, type: 'record', record: { did, live: true, ...op } }),
  }
  const events = Object.entries(wrappers).flatMap(([format, wrap]) => {
    const event = ({ did }, rkey, subject?) => {
      const record = subject && { $type: NSID.follow, subject: subject.did, createdAt: network.now() }
      const op = {
        rev: network.nextTid(),
        collection: NSID.follow,
        rkey,
        record,
        cid: record && recordCid(record),
      }
      return {
        format,
        frame: Buffer.from(JSON.stringify(wrap(did, { ...op, action: record ? 'create' : 'delete' }))),
      }
    }
    const gone = `${format}-gone`
    return [
      event(stranger, format, me),
      event(stranger, gone, me),
      event(stranger, gone),
      event(bystander, format, stranger),
    ]
  })
  await rig.indexer().index(events)
  expect((await storedOf(stranger, bystander)).map((uri) => pathOf({ uri }))).toEqual([
    `${NSID.follow}/jetstream`,
    `${NSID.follow}/tap`,
  ])
})

test('viewers and plain tracking do not undo each other, and in full mode a viewer brings in history', async () => {
  const { rig, network, me, accounts, post, follow, storedOf, tracked } = await personal({ MODE: 'full' })
  const [you, shared, onlyMine, gone] = accounts(4)
  const history = unannounced(network, () => {
    for (const account of [shared, onlyMine, gone]) follow(me, account)
    follow(you, shared)
    for (const account of [onlyMine, gone]) post(account, 'hello')
    gone.status = 'takendown'
    return post(shared, 'history')
  })
  const admin = adminOf((await rig.api()).serviceUrl)
  expect((await admin('PUT', 'viewers', { viewer: `@${me.handle}` })).body).toMatchObject({
    viewers: [{ did: me.did, state: 'fetching', repo: 'waiting' }],
    unresolved: [],
  })
  await admin('PUT', 'viewers', { viewer: you.did })
  rig.hydrator()
  expect((await rig.viewersReady()).find(({ did }) => did === me.did)).toMatchObject({
    follows: { total: 3, done: 2, failed: 1 },
    failures: [{ subject: gone.did, error: expect.stringContaining('RepoTakendown'), willRetry: false }],
  })
  gone.status = null
  await rig.query(
    `update fetch_request set requested_at = now() - interval '25 hours'; update viewer set progress_due_at = now()`,
  )
  await until('the failed repo has been tried again', async () => (await storedOf(gone)).length === 1)
  await rig.viewersReady()
  const everyone = didsOf([me, you, shared, onlyMine, gone])
  const doomed = [me, shared].map(({ did }) => ({ did, deleteData: true }))
  expect((await admin('DELETE', 'repos', doomed)).body).toMatchObject({
    purged: 0,
    keptForViewers: expect.any(Array),
  })
  expect([await tracked(), await storedOf(shared)]).toEqual([everyone, [history.uri]])
  expect((await admin('GET', 'viewers')).body.viewers).toMatchObject([{ state: 'ready' }, { state: 'ready' }])

  await addGroup(rig.db, followsGroup(you.did))
  await syncGroup(rig.db, followsGroup(you.did))
  await admin('DELETE', 'viewers', { viewer: me.handle })
  expect(await tracked()).toEqual(didsOf([you, shared]))
  expect((await admin('DELETE', 'viewers', { viewer: you.did })).body).toEqual({
    viewers: [],
    unresolved: [],
  })
  expect(await tracked()).toEqual(didsOf([you, shared]))

  for (const [method, body, status, message] of [
    ['PUT', { viewer: 'two words' }, 400, 'the body, at viewer: expected a handle or a DID'],
    ['PUT', {}, 400, 'the body, at viewer: expected a handle or a DID'],
    ['PUT', { viewer: 'typo.sandbox.test' }, 400, 'typo.sandbox.test: no account has this handle'],
    ['PUT', { viewer: 'did:plc:typo' }, 400, expect.stringContaining('did:plc:typo has no document')],
    ['DELETE', { viewer: me.handle }, 404, `${me.handle} is not a viewer`],
  ])
    expect(await admin(method, 'viewers', body)).toMatchObject({ status, body: { message } })
})

test('VIEWERS seeds once, outlasts an outage and a typo, and follows a change of handle', async () => {
  const { rig, network, me, accounts, tracked } = await personal()
  const { db } = rig
  const [you] = accounts(1)
  const { directory, context } = rig.ingest()
  const retry = async () => {
    await rig.query('update viewer_seed set due_at = now() where due_at is not null')
    await resolveSeeds(db, directory, context.log)
  }
  const names = [me.handle, you.did, 'typo.sandbox.test']
  await seedViewers(db, names)
  rig.sandbox.intercept = () => ({ status: 200, body: {} })
  await retry()
  const outage = expect.stringContaining('has no DID')
  expect(await describeViewers(db)).toMatchObject({
    viewers: [{ did: you.did }],
    unresolved: [{ name: me.handle, error: outage }, { error: outage }],
  })
  rig.sandbox.intercept = () => undefined
  await retry()
  expect((await rig.status()).viewers).toMatchObject({ total: 3, unresolved: 1 })

  const env = { ...rig.env, VIEWERS: names.join() }
  expect(await runSkyweir(['viewers', 'remove', you.did], env)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      /fetching +waiting +0 of 0.*\ntypo.sandbox.test is not resolved yet: no account has/,
    ),
  })
  await seedViewers(db, names)
  expect(await tracked()).toEqual([me.did])

  const wants = await rig.query('select * from fetch_request')
  network.setHandle(me, 'renamed.sandbox.test')
  await seedViewers(db, ['renamed.sandbox.test'])
  await retry()
  expect(await describeViewers(db)).toMatchObject({ viewers: [{ did: me.did }], unresolved: [] })
  expect(await rig.query('select * from fetch_request')).toEqual(wants)

  const { stdout } = await runSkyweir(['viewers', 'add', you.handle, '--json'], { ...env, VIEWERS: ',' })
  expect(JSON.parse(stdout)).toMatchObject({ viewers: [{ did: you.did }], unresolved: [] })
  expect([await tracked(), (await rig.query('select from fetch_request')).length]).toEqual([[you.did], 1])

  const crowd = Array.from({ length: MAX_VIEWERS }, (_, n) => `did:plc:viewer${n}`)
  await expect(addViewers(db, crowd)).rejects.toThrow('The limit is 100 viewers.')
  await expect(seedViewers(db, [...crowd, me.did])).rejects.toThrow(
    'names 101 accounts, and the limit is 100',
  )
})
