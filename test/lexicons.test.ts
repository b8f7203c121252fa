import { mkdirSync, writeFileSync } from 'node:fs'
import { strToU8, zipSync } from 'fflate'
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { CLAIM, claimLexicon, recordLexicon } from './support/claims.ts'
import { serveTxt } from './support/dns.ts'
import { temporaryFolder } from './support/folder.ts'
import { claiming, clientOf } from './support/graphql.ts'
import { runSkyweir, skyweir } from './support/process.ts'
import { createRig, ref } from './support/rig.ts'
import { until } from './support/until.ts'

const shared = { lexicon: 1, id: 'net.example.defs', defs: { size: { type: 'integer', maximum: 9 } } }
const box = recordLexicon('org.example.box', { size: { type: 'ref', ref: 'net.example.defs#size' } })

test('a lexicon registered while events flow covers what was stored before, during and after', async () => {
  const { rig, network, post, remove, claim, admin, get, indexed, a, b } = await claiming()
  rig.worker({ CONSUMER_ID: 'second' })
  const elsewhere = clientOf((await rig.api()).serviceUrl)
  const subject = post(a, 'the weir')
  const about = ref(subject)
  // More than one page of the background work, with ties in time.
  for (let commit = 0; commit < 12; commit++) {
    const record = (n) => ({ $type: CLAIM, title: n % 10 === 0 ? 7 : 'old heron', about })
    network.commit(
      a,
      ...Array.from({ length: 100 }, (_, n) => ({
        path: `${CLAIM}/${commit}-${n}`,
        record: record(n),
      })),
    )
  }
  await rig.settled()
  expect(await get(`{ records(collection: "${CLAIM}") { totalCount } }`)).toEqual({ totalCount: 1200 })
  expect(await elsewhere.hasType('OrgExampleClaimActivity')).toBe(false)

  let kept = 0
  const flowing = setInterval(() => {
    claim(b, 'new heron', { about })
    claim(b, 7, { about })
    remove(b, claim(b, 'gone heron', { about }))
    kept++
  }, 20)
  onTestFinished(() => clearInterval(flowing))
  await until('events flow', () => kept > 5)
  expect((await admin('POST', 'lexicons', claimLexicon)).body).toEqual({
    lexicons: [{ nsid: CLAIM, outcome: 'added' }],
  })
  await until('another API has it', () => elsewhere.hasType('OrgExampleClaimActivity'))
  await indexed()
  clearInterval(flowing)
  await rig.settled()

  const totalCount = 1080 + kept
  for (const field of [
    'orgExampleClaimActivity',
    'search(query: "heron")',
    `backlinks(subject: "${subject.uri}")`,
  ]) {
    expect(await elsewhere.get(`{ ${field} { totalCount } }`), field).toEqual({ totalCount })
  }
  expect(
    await rig.query('select invalid, count(*)::int from record where invalid is not null group by 1'),
  ).toEqual([{ invalid: 'Record/title must be a string', count: 120 + kept }])

  expect((await admin('DELETE', `lexicons/${CLAIM}`)).status).toBe(204)
  await until('it is no longer served', async () => !(await elsewhere.hasType('OrgExampleClaimActivity')))
  await until('it is undone', async () => (await rig.query('select from reindex')).length === 0)
  expect(
    await rig.query(
      'select from link union all select from named_record union all select from record where invalid is not null',
    ),
  ).toEqual([])
  expect(await get(`{ records(collection: "${CLAIM}") { totalCount } }`)).toEqual({
    totalCount: 1200 + 2 * kept,
  })
})

test('a change to a shared definition validates its users again, and progress is shown until it has', async () => {
  const { rig, network, admin, register, indexed, get, a } = await claiming()
  for (const size of [1, 5, 20]) network.create(a, box.id, { size })
  await rig.settled()
  await register([box, shared], 'OrgExampleBox')
  expect(await get('{ orgExampleBox { totalCount } }')).toEqual({ totalCount: 2 })
  await rig.running.stop()
  const stricter = { ...shared, defs: { size: { type: 'integer', maximum: 2 } } }
  expect(
    (await admin('POST', 'lexicons', [stricter, box])).body.lexicons.map(({ outcome }) => outcome),
  ).toEqual(['changed', 'unchanged'])
  expect((await admin('GET', 'lexicons')).body.lexicons).toEqual([
    { nsid: shared.id, type: 'defs', source: 'the body[0]', indexes: [] },
    { nsid: box.id, type: 'record', source: 'the body[0]', indexes: [], indexing: { done: 0, total: null } },
  ])
  // What has not been checked yet is still not served as valid.
  await until(
    'the stricter one applies',
    async () => (await get('{ orgExampleBox { nodes { size } } }')).nodes.length === 1,
  )
  rig.worker()
  await indexed()
  expect(await get('{ orgExampleBox { totalCount nodes { size } } }')).toEqual({
    totalCount: 1,
    nodes: [{ size: 1 }],
  })
  expect((await admin('DELETE', `lexicons/${shared.id}`)).body.reason).toBe(`${box.id} refers to it`)
  expect((await admin('GET', `lexicons/${shared.id}`)).body).toEqual(stricter)
  expect((await admin('DELETE', 'lexicons/org.example.none')).status).toBe(404)
  expect((await admin('DELETE', 'lexicons/app.bsky.feed.post')).body.reason).toBe('it is built in')
})

test('a bad lexicon is refused with its file, path and reason, and nothing beside it is registered', async () => {
  const rig = await createRig()
  const { admin } = clientOf((await rig.api()).serviceUrl)
  const zip = (files) =>
    zipSync(
      Object.fromEntries(
        Object.entries(files).map(([name, json]) => [
          name,
          strToU8(typeof json === 'string' ? json : JSON.stringify(json)),
        ]),
      ),
    )
  const withField = (field) => recordLexicon('org.example.bad', { field })
  const at = 'defs.main.record.properties.field'
  for (const [json, path, reason] of [
    [withField({ type: 'float' }), `${at}.type`, /expected a "type" of boolean, integer/],
    [withField({ type: 'string', format: 'colour' }), `${at}.format`, /at-identifier/],
    [
      withField({ type: 'ref', ref: 'org.example.absent#thing' }),
      `${at}.ref`,
      /org.example.absent#thing is not defined/,
    ],
    [withField({ type: 'union', refs: ['net.example.defs#size'] }), `${at}.refs.0`, /a union cannot name/],
    [
      recordLexicon('org.example.bad', {}, ['field']),
      'defs.main.record.required',
      /"field" is not one of the properties/,
    ],
    [{ ...shared, id: 'no dots' }, 'id', /expected an NSID/],
    [{ ...shared, defs: { size: { type: 'string' } } }, 'id', /a\/defs.json has the same id/],
    ['{"lexicon": 1,', '', /not JSON/],
    ['['.repeat(5000) + ']'.repeat(5000), '', /nest|deep/],
  ]) {
    const { status, body } = await admin(
      'POST',
      'lexicons',
      zip({ 'a/defs.json': shared, 'b/bad.json': json }),
    )
    expect({ status, ...body }).toMatchObject({
      status: 400,
      error: 'InvalidLexicon',
      file: expect.stringMatching(/^b\/bad.json/),
      path,
      reason: expect.stringMatching(reason),
    })
  }
  expect((await admin('POST', 'lexicons', zip({ 'a.json': ' '.repeat(11_000_000) }))).body.reason).toMatch(
    /unpacks to over 10000000 bytes/,
  )
  expect((await admin('POST', 'lexicons', zip({ 'a.json': shared }).subarray(0, 60))).body.reason).toMatch(
    /the ZIP cannot be read/,
  )
  expect((await admin('POST', 'lexicons')).body.message).toMatch(/Send a lexicon/)
  expect(await rig.query('select version, (select count(*)::int from lexicon) from registry')).toEqual([
    { version: 0, count: 0 },
  ])

  const own = recordLexicon('app.bsky.feed.post', {})
  const good = zip({
    'x/box.json': `\ufeff${JSON.stringify(box)}\r\n`,
    'x/defs.json': shared,
    'x/post.json': own,
    '__MACOSX/x/._box.json': '\0',
    'x/README.md': '',
  })
  expect((await admin('POST', 'lexicons', good)).body.lexicons.map(({ outcome }) => outcome)).toEqual([
    'added',
    'added',
    'built in',
  ])
})

test('by NSID, a lexicon comes from the repo that DNS names, with its references', async () => {
  const txt = {}
  const { rig, network, admin, a, b } = await claiming({ DNS_SERVERS: await serveTxt(txt) })
  const publish = (account, lexicon) =>
    network.commit(account, {
      path: `com.atproto.lexicon.schema/${lexicon.id}`,
      record: { $type: 'com.atproto.lexicon.schema', ...lexicon },
    })
  const add = async () => (await admin('POST', `lexicons?nsid=${box.id}`)).body
  publish(a, box)
  await rig.settled()
  expect((await add()).reason).toMatch(/TXT records of _lexicon.example.org must name one DID/)
  Object.assign(txt, { '_lexicon.example.org': `did=${a.did}`, '_lexicon.example.net': `did=${b.did}` })
  network.create(b, 'org.example.other', {})
  expect(await add()).toMatchObject({
    file: shared.id,
    reason: `it cannot be fetched: ${b.did} does not publish it`,
  })
  publish(b, shared)
  expect((await add()).lexicons).toEqual([box, shared].map(({ id }) => ({ nsid: id, outcome: 'added' })))
  expect((await admin('GET', `lexicons/${box.id}`)).body).toEqual(box)
})

test('LEXICON_DIR is read at the start and when it changes, and the command does what the routes do', async () => {
  const { rig, network, indexed, a } = await claiming()
  network.create(a, box.id, { size: 20 })
  await rig.settled()
  await rig.running.stop()
  using folder = temporaryFolder()
  const run = (...args) => runSkyweir(['lexicon', ...args], rig.env, folder.path)
  const watched = `${folder.path}/watched`
  mkdirSync(`${watched}/net`, { recursive: true })
  writeFileSync(`${watched}/net/defs.json`, JSON.stringify({ ...shared, lexicon: 2 }))
  expect(await runSkyweir(['worker'], { ...rig.env, LEXICON_DIR: watched })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('LEXICON_DIR: net/defs.json, at lexicon: expected 1'),
  })

  writeFileSync(`${watched}/net/defs.json`, Buffer.from(`\ufeff${JSON.stringify(shared)}`, 'utf16le'))
  await using api = skyweir(['api'], { ...rig.env, LEXICON_DIR: watched })
  const { hasType } = clientOf(await api.url())
  writeFileSync(`${watched}/claim.json`, '{')
  await until('the fault is logged', () => /claim.json: it is not JSON/.test(api.stderr))
  writeFileSync(`${watched}/claim.json`, JSON.stringify(claimLexicon))
  await until('it is served', () => hasType('OrgExampleClaimActivity'))

  writeFileSync(`${folder.path}/box.json`, JSON.stringify(box))
  expect(await run('add', 'box.json')).toMatchObject({
    code: 0,
    stdout: `${box.id}: added\n`,
    stderr: expect.stringContaining('indexing 1/1 records'),
  })
  expect(await rig.query('select invalid from records')).toEqual([
    { invalid: 'Record/size can not be greater than 9' },
  ])
  expect(await run('index', box.id, 'weight')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"weight" is not a string, integer or boolean'),
  })
  await run('index', box.id, 'size')
  rig.worker()
  await indexed()
  expect((await run()).stdout).toContain(`${box.id}  record  box.json\n    index on size: ready`)
  expect((await run('remove', box.id)).code).toBe(0)
  await until(
    'its index is dropped',
    async () => (await rig.query("select from pg_class where relname like 'record_by_field_%'")).length === 0,
  )
})

test('declared fields are indexed while writes go on, and a build that is cut short is begun again', async () => {
  const { rig, admin, register, indexed, claim, get, a } = await claiming()
  await register(claimLexicon, 'OrgExampleClaimActivity')
  const state = async () => (await admin('GET', 'lexicons')).body.lexicons[0].indexes[0]?.state
  // An open write holds the build up.
  const holder = new pg.Client(rig.env.DATABASE_URL)
  await holder.connect()
  await holder.query('begin; lock table record in row exclusive mode')
  expect((await admin('PUT', `lexicons/${CLAIM}/indexes/place.city,title,dueAt`)).status).toBe(202)
  await until(
    'it is being built',
    async () =>
      (await rig.query('select from pg_stat_progress_create_index where datname = current_database()'))
        .length,
  )
  const long = Array.from({ length: 3000 }, (_, n) =>
    String.fromCodePoint(0x20000 + ((n * 7919) % 40_000)),
  ).join('')
  claim(a, long, { place: { city: long }, dueAt: '2026-01-01T00:00:00Z' })
  claim(a, 'nul \0 in it')
  await rig.settled()
  expect(await state()).toBe('building')
  await rig.running.stop()
  await holder.end()
  rig.worker()
  await indexed()
  expect(await state()).toBe('ready')
  const count = async (title) =>
    (
      await get(
        'query ($title: String) { orgExampleClaimActivity(where: {title: {eq: $title}}) { totalCount } }',
        { title },
      )
    ).totalCount
  expect([await count(long), await count(`${long}!`), await rig.deadLetters()]).toEqual([1, 0, []])
  expect((await admin('PUT', 'lexicons/app.bsky.feed.like/indexes/createdAt')).body.message).toMatch(
    /already indexed/,
  )
  expect((await admin('DELETE', `lexicons/${CLAIM}/indexes/place.city,title,dueAt`)).status).toBe(204)
  expect(await state()).toBeUndefined()
})
