import { Catalog } from '@skyweir/lexicons'
import { buildClientSchema, getIntrospectionQuery, validateSchema } from 'graphql'
import pg from 'pg'
import { expect, test } from 'vitest'
import { CLAIM, claimLexicon, recordLexicon } from './support/claims.ts'
import { facet, image, LIKE, POST, quoting } from './support/community.ts'
import { claiming, clientOf } from './support/graphql.ts'
import { ref } from './support/rig.ts'
import { statementsOf } from './support/statements.ts'
import { until } from './support/until.ts'

async function withClaims(overrides = {}) {
  const people = await claiming(overrides)
  await people.register(claimLexicon, 'OrgExampleClaimActivity')
  return people
}

test('a record is served typed, with its objects, arrays, unions, blobs and joins', async () => {
  const { rig, network, post, put, claim, get, a, b } = await withClaims()
  put(a, 'app.bsky.actor.profile', 'self', { displayName: 'Ash' })
  const subject = post(b, 'the weir')
  const unknown = network.create(b, 'org.example.unknown', { any: 1 })
  const photo = claim(a, 'photo', {
    hours: 2 ** 40,
    tags: ['x', 'y'],
    place: { city: 'Bath' },
    about: ref(subject),
    sources: [unknown.uri, `at://${b.did}/${POST}/absent`, subject.uri.replace(b.did, b.handle)],
    helpers: [{ did: b.did }],
    proof: { $type: `${CLAIM}#photo`, image },
  })
  claim(b, 'other', { proof: { $type: 'org.example.new', n: 1 } })
  network.create(b, LIKE, { subject: ref(photo) })
  await rig.settled()
  const { nodes } = await get(`{ orgExampleClaimActivity(sortBy: title) { nodes {
    uri cid did rkey indexedAt title hours tags place { city } helpers { did }
    proof { __typename ... on OrgExampleClaimActivityPhoto { image { cid mimeType size } } ... on UnknownMember { type value } }
    authorProfile { displayName }
    aboutResolved { ... on AppBskyFeedPost { text backlinks { nodes { uri } } } }
    sourcesResolved { uri ... on AnyRecord { value } }
    backlinks { totalCount nodes { did ... on AppBskyFeedLike { subject { uri } } } }
  } } }`)
  expect(nodes[0]).toEqual({
    ...ref(photo),
    did: a.did,
    rkey: photo.uri.split('/').at(-1),
    indexedAt: expect.stringMatching(/^20\d\d-.*Z$/),
    title: 'photo',
    hours: 2 ** 40,
    tags: ['x', 'y'],
    place: { city: 'Bath' },
    helpers: [{ did: b.did }],
    proof: {
      __typename: 'OrgExampleClaimActivityPhoto',
      image: { cid: image.ref.$link, mimeType: 'image/png', size: 1 },
    },
    authorProfile: { displayName: 'Ash' },
    aboutResolved: { text: 'the weir', backlinks: { nodes: [{ uri: photo.uri }] } },
    sourcesResolved: [
      { uri: unknown.uri, value: expect.objectContaining({ any: 1 }) },
      null,
      { uri: subject.uri },
    ],
    backlinks: { totalCount: 1, nodes: [{ did: b.did, subject: { uri: photo.uri } }] },
  })
  expect(nodes[1]).toMatchObject({
    hours: null,
    authorProfile: null,
    aboutResolved: null,
    proof: { type: 'org.example.new', value: { n: 1 } },
  })
})

test('each filter selects the same records in a query as in a subscription', async () => {
  const { rig, remove, claim, get, subscribe, a, b } = await withClaims()
  const cases = [
    ['title: {eq: "100%_"}', 'c'],
    ['title: {neq: "apple"}', 'bcd'],
    ['title: {gt: "\uff21"}', 'd'],
    ['title: {gte: "Banana", lt: "apple"}', 'b'],
    ['title: {contains: "%"}', 'c'],
    ['title: {startsWith: "a"}', 'a'],
    [`title: {in: ["apple", "'; drop table record; --"]}`, 'a'],
    ['hours: {lte: 10, gt: 2}', 'b'],
    ['hours: {neq: 2}', 'bd'],
    ['hours: {in: [-1, 2]}', 'ad'],
    ['hours: {isNull: true}', 'c'],
    ['done: {eq: false}', 'b'],
    ['dueAt: {gt: "2026-01-01T09:00:00Z"}', 'b'],
    ['dueAt: {eq: "2026-01-01T09:00:00.000+01:00"}', 'a'],
    ['tags: {contains: "x"}', 'a'],
    ['place: {city: {eq: "Bath"}}', 'a'],
    ['place: {isNull: false}', 'ab'],
    [`did: {eq: "${b.did}"}, hours: {gt: null}`, 'cd'],
    [`did: {neq: "${b.did}"}, indexedAt: {gt: "2020-01-01T00:00:00Z"}`, 'ab'],
  ]
  const streams = cases.map(([where]) =>
    subscribe(`subscription { orgExampleClaimActivity(where: {${where}}) { action uri } }`),
  )
  // A delete passes every test of content, and so marks a place in each stream.
  const mark = () => {
    const marks = new Set()
    return until('every subscription has come this far', async () => {
      for (const account of [a, b]) marks.add(remove(account, claim(account, 7)).uri)
      await rig.committed()
      return streams.every((stream) => stream.some(({ uri }) => marks.has(uri)))
    })
  }
  await mark()
  const made = {
    a: claim(a, 'apple', {
      hours: 2,
      done: true,
      dueAt: '2026-01-01T12:00:00+04:00',
      tags: ['x'],
      place: { city: 'Bath' },
    }),
    b: claim(a, 'Banana', { hours: 10, done: false, dueAt: '2026-01-01T10:00:00Z', tags: ['xx'], place: {} }),
    c: claim(b, '100%_'),
    d: claim(b, '🦦', { hours: -1 }),
  }
  await rig.settled()
  await mark()
  const letters = (list) =>
    list
      .map(({ uri }) => Object.keys(made).find((letter) => made[letter].uri === uri))
      .sort()
      .join('')
  for (const [n, [where, expected]] of cases.entries()) {
    const { nodes, totalCount } = await get(
      `{ orgExampleClaimActivity(where: {${where}}) { totalCount nodes { uri } } }`,
    )
    const live = streams[n].filter(({ action }) => action === 'CREATE')
    expect([letters(nodes), totalCount, letters(live)], where).toEqual([expected, expected.length, expected])
  }
})

test('paging gives each record once in either direction, through ties and nulls', async () => {
  const { rig, network, admin, indexed, get, a, b, c } = await withClaims()
  const { random } = network
  const maybe = (values) => (random.chance(0.3) ? undefined : random.pick(values))
  const rkeys = Array.from({ length: 14 }, () => network.nextTid())
  for (const account of [a, b, c]) {
    const record = () =>
      JSON.parse(
        JSON.stringify({
          $type: CLAIM,
          title: random.pick(['', 'é', 'Z', 'z']),
          hours: maybe([-1, 0, 9, 10]),
          done: maybe([true, false]),
          dueAt: maybe(['2026-01-01T01:00:00+02:00', '2026-01-01T00:00:00Z']),
          place: maybe([{}, { city: 'Bath' }, { city: 'Ely' }]),
        }),
      )
    network.commit(account, ...rkeys.map((rkey) => ({ path: `${CLAIM}/${rkey}`, record: record() })))
  }
  await admin('PUT', `lexicons/${CLAIM}/indexes/hours`)
  await Promise.all([rig.settled(), indexed()])
  const keys = {
    title: (node) => node.title,
    hours: (node) => node.hours,
    done: (node) => node.done,
    dueAt: (node) => node.dueAt && Date.parse(node.dueAt),
    place_city: (node) => node.place?.city ?? null,
    did: (node) => node.did,
    rkey: (node) => node.rkey,
    indexedAt: (node) => node.indexedAt,
  }
  for (const [sortBy, keyOf] of Object.entries(keys)) {
    for (const direction of ['ASC', 'DESC']) {
      const page = (size, from, cursor) =>
        get(
          `query ($cursor: String) { orgExampleClaimActivity(sortBy: ${sortBy}, sortDirection: ${direction}, ${size}, ${from}: $cursor) {
        pageInfo { hasNextPage hasPreviousPage startCursor endCursor } nodes { uri did rkey indexedAt title hours done dueAt place { city } } } }`,
          { cursor },
        )
      const [forward, backward] = [[], []]
      for (let at = { hasNextPage: true, endCursor: null }; at.hasNextPage; ) {
        const { pageInfo, nodes } = await page('first: 5', 'after', at.endCursor)
        forward.push(...nodes)
        at = pageInfo
      }
      for (let at = { hasPreviousPage: true, startCursor: null }; at.hasPreviousPage; ) {
        const { pageInfo, nodes } = await page('last: 7', 'before', at.startCursor)
        backward.unshift(...nodes)
        at = pageInfo
      }
      const found = forward.map(keyOf)
      const sorted = found
        .filter((key) => key !== null)
        .sort((x, y) => (x < y ? -1 : Number(x > y)) * (direction === 'ASC' ? 1 : -1))
      expect([forward.length, new Set(forward.map(({ uri }) => uri)).size]).toEqual([42, 42])
      expect(found, `${sortBy} ${direction}`).toEqual([...sorted, ...found.filter((key) => key === null)])
      expect(backward).toEqual(forward)
    }
  }
  expect((await get('{ orgExampleClaimActivity { nodes { uri } } }')).nodes).toHaveLength(20)
})

test('backlinks come from every kind of record, by GraphQL and XRPC, and follow edits and deletes', async () => {
  const { rig, network, agent, post, reply, follow, put, remove, claim, get, a, b, c } = await withClaims()
  const root = post(a, 'root')
  const middle = reply(b, 'middle', root)
  const leaf = reply(c, 'leaf', root, middle)
  const likes = [
    network.create(b, LIKE, { subject: ref(root) }),
    network.create(b, LIKE, { subject: ref(root), odd: true }),
  ]
  const quote = post(c, 'quote', {
    embed: quoting(root),
    facets: [facet('mention', { did: a.did }), facet('link', { uri: 'https://example.com/a' })],
  })
  const twice = claim(c, 'twice', {
    about: ref(root),
    sources: [root.uri, root.uri],
    helpers: [{ did: a.did }],
  })
  follow(b, a)
  await rig.settled()
  const xrpc = async (method, params) => {
    const body = await (
      await fetch(new URL(`/xrpc/dev.skyweir.${method}?${new URLSearchParams(params)}`, agent.serviceUrl))
    ).json()
    if (!body.error) new Catalog().assertOutput(`dev.skyweir.${method}`, body)
    return body
  }
  const counts = async (subject) => {
    const { counts } = await xrpc('getBacklinkCounts', { subject })
    expect(
      await get(`{ backlinkCounts(subject: "${subject}") { collection path records accounts } }`),
    ).toEqual(counts)
    return counts.map(
      ({ collection, path, records, accounts }) =>
        `${collection.split('.').at(-1)} ${path} ${records}/${accounts}`,
    )
  }
  const all = async (method, params) => {
    const uris = []
    for (let cursor = ''; cursor !== undefined; ) {
      const page = await xrpc(method, { ...params, limit: 2, cursor })
      uris.push(...page.records.map(({ uri }) => uri))
      cursor = page.cursor
    }
    return uris
  }
  const uris = (...records) => records.map(({ uri }) => uri)
  expect(await counts(root.uri)).toEqual([
    'like subject.uri 2/1',
    'post embed.record.uri 1/1',
    'post reply.parent.uri 1/1',
    'post reply.root.uri 2/2',
    'activity about.uri 1/1',
    'activity sources[] 1/1',
  ])
  expect(await counts(a.did)).toEqual([
    'post facets[].features[].did 1/1',
    'follow subject 1/1',
    'activity helpers[].did 1/1',
  ])
  expect(await counts('https://example.com/a')).toEqual(['post facets[].features[].uri 1/1'])
  expect(await all('getBacklinks', { subject: root.uri })).toEqual(
    uris(twice, quote, likes[1], likes[0], leaf, middle),
  )
  expect(await all('getBacklinks', { subject: root.uri, collection: POST, path: 'reply.root.uri' })).toEqual(
    uris(leaf, middle),
  )
  expect(await get(`{ backlinks(subject: "${root.uri}", last: 1) { totalCount nodes { uri } } }`)).toEqual({
    totalCount: 6,
    nodes: [{ uri: middle.uri }],
  })
  expect(await all('listRecords', { collection: POST })).toEqual(uris(quote, leaf, middle, root))
  expect(await all('listRecords', { collection: LIKE, dids: b.did, reverse: true })).toEqual(uris(...likes))
  expect(
    await get(
      `{ appBskyFeedLike(where: {subject: {uri: {eq: "${root.uri}"}}}, sortBy: createdAt) { nodes { uri cid } } }`,
    ),
  ).toEqual({ nodes: likes.map(ref).reverse() })
  const following = (subject) =>
    get(`{ appBskyGraphFollow(where: {subject: {eq: "${subject}"}}) { nodes { did } } }`)
  expect([await following(a.did), await following(`at://${a.did}`)]).toEqual([
    { nodes: [{ did: b.did }] },
    { nodes: [] },
  ])
  expect((await xrpc('getBacklinks', { subject: 'weir' })).message).toMatch(/^subject must be/)

  put(c, CLAIM, twice.uri.split('/').at(-1), { title: 'once', sources: [root.uri] })
  remove(b, middle)
  remove(c, quote)
  await rig.settled()
  expect(await counts(root.uri)).toEqual([
    'like subject.uri 2/1',
    'post reply.root.uri 1/1',
    'activity sources[] 1/1',
  ])
  expect(await counts('https://example.com/a')).toEqual([])
})

test('search finds words in any lexicon, and an account that is not active is hidden everywhere', async () => {
  const { rig, network, post, put, claim, get, subscribe, a, b } = await withClaims()
  const subject = post(a, 'a Héron in 東京都')
  put(b, 'app.bsky.actor.profile', 'self', { description: 'heron watcher' })
  const hidden = claim(b, 'counting', { place: { city: 'Heron Bay' }, about: ref(subject) })
  claim(a, 'otters', { about: ref(hidden) })
  await rig.settled()
  const search = async (args) =>
    (await get(`{ search(${args}) { nodes { collection } } }`)).nodes.map(({ collection }) =>
      collection.split('.').at(-1),
    )
  expect((await search('query: "HERON"')).sort()).toEqual(['activity', 'post', 'profile'])
  expect(await search(`query: "bay counting", collection: "${CLAIM}"`)).toEqual(['activity'])
  expect([await search(`query: "東京", collection: "${POST}"`), await search('query: "京東"')]).toEqual([
    ['post'],
    [],
  ])

  const events = subscribe(
    `subscription { records(collection: "${CLAIM}") { node { value authorProfile { displayName } } } }`,
  )
  await until('it is subscribed', () => claim(a, 'first') && rig.committed().then(() => events.length))
  network.setStatus(b, 'deactivated')
  await rig.settled()
  claim(b, 'unseen')
  put(a, 'app.bsky.actor.profile', 'self', { displayName: 'Ash' })
  await rig.settled()
  claim(a, 'last')
  await until('the last has come', () => events.at(-1).node.value.title === 'last')
  expect(events.map(({ node }) => node.value.title)).not.toContain('unseen')
  expect([events[0].node.authorProfile, events.at(-1).node.authorProfile]).toEqual([
    null,
    { displayName: 'Ash' },
  ])
  expect(await search('query: "heron"')).toEqual(['post'])
  for (const field of ['orgExampleClaimActivity(', `records(collection: "${CLAIM}", `]) {
    expect(await get(`{ ${field}where: {did: {eq: "${b.did}"}}) { totalCount nodes { uri } } }`)).toEqual({
      totalCount: 0,
      nodes: [],
    })
  }
  expect(await get(`{ record(uri: "${hidden.uri}") { uri } }`)).toBeNull()
  expect(await get(`{ backlinks(subject: "${subject.uri}") { totalCount } }`)).toEqual({ totalCount: 0 })
  expect(
    await get(
      '{ orgExampleClaimActivity(where: {title: {eq: "otters"}}) { nodes { aboutResolved { uri } } } }',
    ),
  ).toEqual({ nodes: [{ aboutResolved: null }] })
})

test('joins take as many statements for a long page as for a short one, and a total is counted only if asked for', async () => {
  const { rig, network, post, claim, get } = await withClaims()
  for (let n = 0; n < 30; n++) {
    const account = network.createAccount()
    claim(account, 'one', { about: ref(post(account, 'about')) })
  }
  await rig.settled()
  const statements = async (first, more = '') => {
    const query = `{ orgExampleClaimActivity(first: ${first}) { ${more} nodes {
      authorProfile { uri } aboutResolved { backlinkCounts { records } backlinks(first: 5) { totalCount nodes { uri } } } } } }`
    return (await statementsOf(() => get(query))).length
  }
  const few = await statements(2)
  expect([few > 3, await statements(30), (await statements(2, 'totalCount')) > few]).toEqual([
    true,
    few,
    true,
  ])
})

test('what is too deep, costly, large, slow or frequent is refused with the reason', async () => {
  const { rig, claim, ask, refusal, subscribe, agent, a } = await withClaims({
    STATEMENT_TIMEOUT_MS: '2000',
    API_RATE_LIMIT: 'off',
  })
  claim(a, 'x'.repeat(500_000), { helpers: Array.from({ length: 2000 }, () => ({ did: a.did })) })
  await rig.settled()
  const list = (args, fields = 'uri') => `{ orgExampleClaimActivity(${args}) { nodes { ${fields} } } }`
  const aliases = (count, field) => Array.from({ length: count }, (_, n) => `a${n}: ${field}`).join(' ')
  const doubling = Array.from(
    { length: 40 },
    (_, n) => `fragment f${n} on Query { ...f${n + 1} ...f${n + 1} }`,
  ).join(' ')
  const { endCursor } = (await ask('{ orgExampleClaimActivity { pageInfo { endCursor } } }')).data
    .orgExampleClaimActivity.pageInfo
  for (const [query, message] of [
    [list('first: 101'), /first must be from 0 to 100/],
    [list('first: 1, last: 1'), /cannot be mixed/],
    [list(`last: 1, after: "${endCursor}"`), /cannot be mixed/],
    [list('after: "weir"'), /cursor must be/],
    [list(`after: "${endCursor}", sortBy: title`), /cursor must be/],
    [list('where: {title: {eq: "\\u0000"}}'), /without U\+0000/],
    [list('where: {dueAt: {gt: "soon"}}'), /expected a datetime/],
    [list('where: {hours: {gt: 1.5}}'), /expected a whole number/],
    [
      list('first: 1', `${'authorProfile { '.repeat(11)}uri${' }'.repeat(11)}`),
      /deeper than the limit of 12/,
    ],
    [
      list('first: 100', 'backlinks(first: 100) { nodes { uri cid did rkey indexedAt } }'),
      /costs more than the limit of 50000/,
    ],
    [list('first: 1', `helpers { ${aliases(40, 'did')} }`), /costs more/],
    [`{ ...f0 } ${doubling} fragment f40 on Query { __typename }`, /costs more/],
    [list('first: 1', aliases(50, 'title')), /answer is over the limit/],
    [list('first: 1', 'uri '.repeat(400)), /the limit is 300/],
    [`{ ${'a '.repeat(3000)} }`, /2000 tokens/],
    [JSON.stringify({ kind: 'Document', definitions: [] }), /Syntax Error/],
    ['{ search(query: "?") { totalCount } }', /1 to 32 words/],
    ['{ records(collection: "weir") { totalCount } }', /must be an NSID/],
    ['{ weir }', /Cannot query field "weir"/],
    ['subscription { appBskyFeedPost { uri } }', /at \/graphql\/ws/],
  ]) {
    expect.soft(await refusal(query), query.slice(0, 100)).toMatch(message)
  }
  expect(await refusal('{ __typename }', { deep: JSON.parse('['.repeat(200) + ']'.repeat(200)) })).toMatch(
    /^The variables: .*128/,
  )
  const refused = subscribe(
    `subscription { appBskyFeedPost { node { ${'authorProfile { '.repeat(11)}uri${' }'.repeat(11)} } } }`,
  )
  expect(await until('the socket answers', () => refused[0])).toMatch(/deeper than the limit/)
  const send = (body) =>
    fetch(new URL('/graphql', agent.serviceUrl), {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    })
  expect([
    (await send('{')).status,
    (await send('{}')).status,
    (await send(`"${'x'.repeat(300_000)}"`)).status,
  ]).toEqual([400, 400, 413])

  const holder = new pg.Client(rig.env.DATABASE_URL)
  await holder.connect()
  await holder.query('begin; lock table link')
  expect((await ask(`{ backlinks(subject: "${a.did}") { totalCount } }`)).errors).toMatchObject([
    { extensions: { code: 'TooSlow' } },
  ])
  await holder.end()

  const limited = clientOf((await rig.api({ API_RATE_LIMIT: '2/60' })).serviceUrl)
  expect((await limited.ask('{ __typename }')).status).toBe(200)
  // Opening the socket is the second request, and subscribing the third.
  const overSocket = limited.subscribe('subscription { appBskyFeedPost { uri } }')
  expect(await until('the socket answers', () => overSocket[0])).toMatch(/The limit is 2 requests/)
  const { status, headers, errors } = await limited.ask('{ __typename }')
  expect([status, headers.has('retry-after'), errors[0].extensions.code]).toEqual([
    429,
    true,
    'RateLimitExceeded',
  ])
  expect(rig.logs.filter(({ level }) => level >= 50)).toEqual([])
})

test('any names and shapes that a lexicon may have give a valid schema, and the editor is served from here', async () => {
  const { rig, network, agent, register, ask, get, a } = await claiming()
  const text = { type: 'string' }
  const awkward = recordLexicon(
    'org.example.post',
    {
      uri: text,
      'a-b': text,
      a_b: text,
      '2nd': text,
      __x: text,
      true: text,
      constructor: text,
      "it's\\": text,
      日本: text,
      count: { type: 'integer', default: 1 },
      empty: { type: 'object' },
      tree: { type: 'ref', ref: '#tree' },
      lists: { type: 'ref', ref: '#lists' },
      any: { type: 'unknown' },
      none: { type: 'union', refs: [] },
      self: { type: 'union', refs: ['#main', '#tree'], closed: true },
    },
    ['count'],
    {
      tree: { type: 'object', properties: { child: { type: 'ref', ref: '#tree' }, isNull: text } },
      lists: { type: 'array', items: { type: 'ref', ref: '#lists' } },
    },
  )
  network.create(a, awkward.id, {
    uri: 'mine',
    'a-b': '1',
    a_b: '2',
    "it's\\": 'quoted',
    tree: { child: { isNull: 'deep' } },
    lists: [[], [[]]],
    self: { $type: awkward.id, a_b: '3' },
  })
  await rig.settled()
  await register(
    [
      awkward,
      ...['org.example.post.connection', 'org.example.post.tree', 'org.example-post.tree'].map((id) =>
        recordLexicon(id, {}),
      ),
    ],
    'OrgExamplePost',
  )
  expect(validateSchema(buildClientSchema((await ask(getIntrospectionQuery())).data))).toEqual([])
  const { nodes } =
    await get(`{ orgExamplePost(where: {it_s_: {eq: "quoted"}, tree: {child: {isNull: {eq: "deep"}}}}, sortBy: it_s_) {
    nodes { uri_ a_b a_b_ constructor count lists self { ... on OrgExamplePostValue { a_b } } } } }`)
  expect(nodes).toEqual([
    {
      uri_: 'mine',
      a_b: '2',
      a_b_: '1',
      constructor: null,
      count: null,
      lists: [[], [[]]],
      self: { a_b: '3' },
    },
  ])

  const page = await fetch(new URL('/graphql', agent.serviceUrl), { headers: { accept: 'text/html' } })
  const assets = [...(await page.text()).matchAll(/(?:src|href)="(?!data:)([^"]+)"/g)].map(
    ([, path]) => new URL(path, page.url),
  )
  expect(assets).toHaveLength(6)
  for (const url of assets) {
    expect(url.origin).toBe(agent.serviceUrl.origin)
    const response = await fetch(url)
    expect([response.status, (await response.text()).length > 100]).toEqual([200, true])
  }
})
