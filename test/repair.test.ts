import { encode, toBytes } from '@atcute/cbor'
import { cidOf, tidAt } from '@skyweir/protocol'
import { signingKey } from '@skyweir/sandbox'
import { track } from '@skyweir/scope'
import { readChanges } from '@skyweir/store'
import { expect, test } from 'vitest'
import { POST } from './support/community.ts'
import { altered, rawRecord, withCar } from './support/frames.ts'
import { servePds, unannounced } from './support/pds.ts'
import { repairing } from './support/repair.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const QUIET = { HYDRATE: 'off' }
const GATE = 'app.bsky.feed.threadgate'

const edit = (logged, change) => Object.assign(logged, { frame: altered(logged.frame, change) })
const editCar = (logged, change) => Object.assign(logged, { frame: withCar(logged.frame, change) })
const onlyRoot = (car) => Object.assign(car, { blocks: new Map([[car.root, car.blocks.get(car.root)]]) })
const without = (record) => (car) => car.blocks.delete(cidOf(encode(record)))
const legacy = (fields) => (body) => Object.assign(body, { prevData: undefined }, fields)

async function scene(settings = {}) {
  const rig = await createRig({ ...QUIET, ...settings })
  const { network } = rig
  const last = () => network.log.frames.at(-1)
  /** Returns the log's own entry, so that an edit changes what the relay sends. */
  const commit = (account, ...writes) => network.commit(account, ...writes) && last()
  return { rig, network, commit, ...repairing(rig) }
}

test('a signed commit that cannot be applied in full leaves a trace, and is made up for with no further commit', async () => {
  const { rig, network, commit, mended, write, author, textsOf, statusOf, asked } = await scene()
  const five = ['1', '2', '3', '4', '5'].map((rkey) => write(rkey))
  const many = Array.from({ length: 201 }, (_, n) => ({ path: `com.example.note/${n}`, record: { n } }))
  const float = { path: `${POST}/a`, record: rawRecord(POST, [0xf9, 0, 0]) }
  const padded = (bytes) => (car) => car.blocks.set(cidOf(Buffer.alloc(bytes)), Buffer.alloc(bytes))
  const deleting = (spoil) => (account) => spoil(commit(account, write('a', null), write('b')))
  // Each starts with the post "a". Then: what happens, the posts in the end, the dead letter, and what is fetched.
  const cases = {
    'deleted and created again': [(it) => commit(it, write('a', null), write('a', 'new')), ['new']],
    'created and deleted again': [(it) => commit(it, write('x'), write('x', null), write('b')), ['a', 'b']],
    'an update that cannot be read': [(it) => commit(it, float), [], 'bad-record'],
    'an earlier version, with its block left out': [
      (it) => {
        commit(it, write('a', 'edited'))
        editCar(commit(it, write('a')), without(write('a').record))
        commit(it, write('b'))
      },
      ['a', 'b'],
      'bad-record',
      'getRecord',
    ],
    'a block left out that cannot be read either': [
      (it) => editCar(commit(it, float), (car) => car.blocks.delete(cidOf(float.record))),
      [],
      'bad-record',
      'getRecord',
    ],
    'no tree nodes': [
      (it) => commit(it, write('b')) && editCar(commit(it, write('a', null)), onlyRoot),
      ['b'],
      'bad-proof',
      'getRepo',
    ],
    'an op left out': [deleting((it) => edit(it, (body) => body.ops.shift())), ['b'], 'bad-proof', 'getRepo'],
    'an op that is no op': [
      deleting((it) => edit(it, (body) => body.ops.push(7))),
      ['b'],
      'malformed',
      'getRepo',
    ],
    'a damaged block': [
      deleting((it) => editCar(it, (car) => car.blocks.set(cidOf(encode(write('b').record)), encode({})))),
      ['b'],
      'bad-block',
      'getRepo',
    ],
    'too many ops': [(it) => commit(it, write('b'), ...many), ['a', 'b'], 'oversize', 'getRepo'],
    'too many bytes of blocks': [
      deleting((it) => editCar(it, padded(2_000_000))),
      ['b'],
      'oversize',
      'getRepo',
    ],
    'a frame that is cut off': [
      deleting((it) => editCar(it, padded(5_000_000))),
      ['b'],
      'oversize',
      'getRepo',
    ],
    'no commit block': [
      deleting((it) => edit(it, (body) => Object.assign(body, { blocks: toBytes(Buffer.alloc(0)) }))),
      ['b'],
      'malformed',
      'getRepo',
    ],
    'tooBig, between two posts': [
      (it) => {
        edit(editCar(commit(it, ...five), onlyRoot), legacy({ ops: [], tooBig: true }))
        commit(it, write('b'))
      },
      ['1', '2', '3', '4', '5', 'a', 'b'],
      'bad-proof',
      'getRepo',
    ],
    'a legacy commit with no ops and another tree': [
      deleting((it) => edit(it, legacy({ ops: [] }))),
      ['b'],
      undefined,
      'getRepo',
    ],
    'a legacy commit with an op left out': [
      (it) => edit(commit(it, write('b'), write('c')), (body) => legacy({})(body).ops.pop()),
      ['a', 'b', 'c'],
      undefined,
      'getRepo',
    ],
    'a sound legacy commit': [deleting((it) => edit(it, legacy({}))), ['b']],
  }
  const accounts = Object.entries(cases).map(([name, [act]]) => {
    const account = author('a')
    act(account)
    return [name, account]
  })
  const newcomer = network.createAccount()
  editCar(commit(newcomer, write('first')), onlyRoot)
  commit(newcomer, write('second'))
  rig.reader()
  rig.worker()
  await rig.committed()
  expect(await statusOf(newcomer)).toBe('desynchronized')

  rig.hydrator()
  const unsigned = Object.fromEntries(accounts)['no commit block']
  await until('the host has shown the gap', () => asked('getRepo', unsigned))
  await mended()
  const letters = await rig.deadLetters()
  for (const [name, account] of accounts) {
    const [, texts, reason, method] = cases[name]
    expect({
      name,
      texts: await textsOf(account),
      reason: letters.find(({ did }) => did === account.did)?.reason,
      fetches: ['getRecord', 'getRepo'].flatMap((one) => Array(asked(one, account)).fill(one)),
    }).toEqual({ name, texts, reason, fetches: method ? [method] : [] })
  }
  expect(await textsOf(newcomer)).toEqual(['first', 'second'])
})

test('a spoilt copy of a commit leaves no gap beside a sound one, and a split commit is whole, in either order', async () => {
  const { rig, commit, write, author, textsOf, network } = await scene()
  const { index } = rig.indexer()
  for (const order of ['slice', 'toReversed']) {
    const account = author('a')
    const [first, sound] = [network.log.frames.at(-1), commit(account, write('b'))]
    const spoilt = { frame: withCar(sound.frame, onlyRoot) }
    for (const frame of [first, spoilt, sound][order]()) await index([frame])
    expect([await textsOf(account), (await rig.status()).gaps]).toEqual([['a', 'b'], 0])

    // As Jetstream sends a commit that deletes a post and creates it again.
    for (const rkey of ['apart', 'together']) {
      const common = { rev: network.nextTid(), collection: POST, rkey }
      const events = [{ operation: 'delete' }, { operation: 'create', record: write(rkey).record }]
        .map((op, n) => ({
          format: 'jetstream',
          frame: Buffer.from(
            JSON.stringify({ did: account.did, time_us: n, kind: 'commit', commit: { ...common, ...op } }),
          ),
        }))
        [order]()
      for (const batch of rkey === 'apart' ? events.map((event) => [event]) : [events]) await index(batch)
    }
    expect(await textsOf(account)).toEqual(['a', 'apart', 'b', 'together'])
  }
})

test('forgeries cause no download, and only a few requests however many they are', async () => {
  const { rig, network, commit, mended, write, author, textsOf, asked } = await scene()
  const { index, lastTry } = rig.indexer()
  const [victim, stripped] = [author('a'), author()]
  const real = network.log.frames.at(-1)
  const strangers = unannounced(network, () => Array.from({ length: 5 }, () => author('a')))
  const lacking = editCar(commit(stripped, write('a')), without(write('a').record))
  await index([real, lacking])
  const key = signingKey('k256', network.random.bytes())
  const forge = ({ did }, n) => {
    const fake = Object.assign(network.createAccount().repo, { did, key })
    const { frame } = unannounced(network, () => network.commit({ did, repo: fake }, write(`forged${n}`)))
    return [frame, withCar(frame, onlyRoot), frame.subarray(0, 300)].map((frame) => ({ frame }))
  }
  const replay = ({ frame }, seq) => ({ frame: altered(frame, (body) => Object.assign(body, { seq })) })
  rig.hydrator()
  await index(strangers.flatMap(forge))
  const startedAt = performance.now()
  for (let n = 0; n < 25; n++) {
    await index([
      ...forge(victim, n),
      replay({ frame: withCar(real.frame, onlyRoot) }, 100 + n),
      replay(lacking, 200 + n),
    ])
    await lastTry()
  }
  await until('the victim has been checked', () => asked('getRepoStatus', victim))
  await until('the record has been fetched', async () => (await textsOf(stripped)).length > 0)
  // The rest after each check doubles, from two seconds.
  expect(asked('getRepoStatus', victim)).toBeLessThanOrEqual(
    1 + Math.log2(2 + (performance.now() - startedAt) / 1000),
  )
  await rig.query('update fetch_request set due_at = now()')
  await mended()
  expect(await rig.query('select from host_rev')).toEqual([])
  expect([
    asked('getRepo'),
    asked('getRecord'),
    asked('getRepoStatus') - asked('getRepoStatus', victim),
  ]).toEqual([0, 1, 0])
  expect(await rig.query('select distinct text from posts')).toEqual([{ text: 'a' }])
})

test('an inactive account that posts is shown if its PDS agrees, and only that PDS can end its private state', async () => {
  const { rig, network, commit, write, author, textsOf } = await scene()
  const { index } = rig.indexer()
  const [back, restored, away, sanctioned, mover, leaver, unheard] = Array.from({ length: 7 }, () =>
    author('a'),
  )
  await index(network.log.frames)
  const keepsDraft = async ({ did }) =>
    (await rig.query('select from draft join actor on actor.id = actor where did = $1', [did])).length === 1
  const say = ({ did }, status) => network.emit('#account', { did, active: false, status })
  await using _moved = await servePds(network, [mover])
  await using down = await servePds(network, [unheard])
  down.intercept = () => ({ status: 500, body: {} })
  // This one has moved too, but the directory does not say so yet.
  const hasty = author('a')
  await using left = await servePds(network, [hasty])
  left.intercept = () => ({ status: 400, body: { error: 'RepoNotFound' } })
  await index([network.log.frames.at(-1)])
  await rig.query(`insert into draft select id, 0, 0, 'draft', '{}' from actor`)
  const statuses = [
    network.announceIdentity(hasty),
    say(hasty, 'deleted'),
    network.setStatus(back, 'deactivated'),
    network.setStatus(restored, 'takendown'),
    network.setStatus(away, 'deactivated'),
    say(sanctioned, 'takendown'),
    say(mover, 'deleted'),
    network.setStatus(leaver, 'deleted'),
    network.setStatus(unheard, 'deleted'),
  ]
  await index(statuses)
  expect(await Promise.all([mover, leaver].map(keepsDraft))).toEqual([true, true])
  rig.hydrator()
  await until('the mover is back, and the leaver gone', async () => {
    const due = await rig.query(
      `select from fetch_request where state = 'waiting' and attempts = 0 and due_at <= now()`,
    )
    return (await textsOf(mover)).length > 0 && !(await keepsDraft(leaver)) && due.length === 0
  })
  expect(await Promise.all([mover, hasty, unheard, back].map(keepsDraft))).toEqual([true, true, true, true])
  hasty.pds = rig.sandbox.url
  await rig.query('update identity set announced_at = announced_at - 10000')

  back.status = restored.status = null
  await index([back, restored, away].map((account) => commit(account, write('b'))))
  down.intercept = () => undefined
  await until('all are checked', async () => {
    const due = await rig.query(
      `update fetch_request set due_at = now() where state = 'waiting' returning id`,
    )
    return due.length === 0
  })
  await rig.fetched()
  expect(await Promise.all([back, restored, away, sanctioned].map(textsOf))).toEqual([
    ['a', 'b'],
    ['a', 'b'],
    [],
    [],
  ])
  expect([await keepsDraft(unheard), await keepsDraft(hasty), await textsOf(hasty)]).toEqual([
    false,
    true,
    ['a'],
  ])
  // The events that were overruled do not count again.
  await index(statuses)
  expect(await Promise.all([back, mover].map(textsOf))).toEqual([['a', 'b'], ['a']])

  // A false deletion that is repeated does not get the repo downloaded again until it has rested.
  await rig.query(`update fetch_request set due_at = now() + interval '1 hour' where kind = 'repo'`)
  await index([say(mover, 'deleted'), network.setStatus(mover, null)])
  await until('it rests', async () => {
    const resting = await rig.query(
      `select from fetch_request where kind = 'repo' and state = 'waiting' and due_at > now()`,
    )
    return resting.length === 1
  })
})

test('after a move to a host whose revs are lower, the index equals the repo and follows it from there', async () => {
  const { rig, network, commit, mended, write, author, textsOf, statusOf } = await scene()
  const { index } = rig.indexer()
  const [asked, unasked] = [author('kept', 'gone', 'edited'), author('kept', 'gone', 'edited')]
  const gate = ({ did }, allow) => ({
    path: `${GATE}/kept`,
    record: { $type: GATE, post: `at://${did}/${POST}/kept`, allow, createdAt: network.now() },
  })
  const accounts = [asked, unasked]
  for (const account of accounts) commit(account, gate(account, []))
  await index(network.log.frames)
  await track(rig.db, [asked.did, unasked.did], 'request')
  rig.hydrator()
  await mended()
  for (const account of accounts) commit(account, write('late'))
  const old = [...network.log.frames]
  await index(old)
  const logged = (await readChanges(rig.db, 0, 1000)).at(-1).id

  await using _moved = await servePds(network, accounts)
  let count = 100
  const low = ({ repo }, ...writes) => network.emit('#commit', repo.commit(writes, tidAt(0, count++)).body)
  const rules = [{ $type: `${GATE}#mentionRule` }]
  const moving = accounts.map((it) => low(it, write('gone', null), write('edited', 'anew'), gate(it, rules)))
  await track(rig.db, [asked.did], 'request')
  await index([moving[1]])
  for (const account of accounts)
    await until('it equals the repo', async () => (await textsOf(account))[0] === 'anew')
  await mended()
  const changes = (await readChanges(rig.db, logged, 1000)).flatMap((row) => row.changes)
  expect(
    changes
      .filter(({ did }) => did === asked.did)
      .map(({ operation, rkey }) => `${operation} ${rkey}`)
      .sort(),
  ).toEqual(['create edited', 'create kept', 'delete gone'])
  const gates = await rig.query('select distinct on (actor) rules from gate order by actor, rev desc')
  expect(gates.map((row) => JSON.stringify(row.rules))).toEqual(
    Array(2).fill(expect.stringContaining('ention')),
  )

  await index([...accounts.map((it) => low(it, write('next'), write('late', null))), ...old])
  for (const account of accounts)
    expect([await textsOf(account), await statusOf(account)]).toEqual([['anew', 'kept', 'next'], 'synced'])
})
