// Which of the labelers that a call accepts are applied, and which are followed because of it.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { readOverview, registerStatusMetrics } from '@skyweir/monitor'
import { Registry } from 'prom-client'
import { expect, onTestFinished, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { caller } from './support/community.ts'
import { labelled, moderated, startLabeler } from './support/labels.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

/** The labelers that were applied to a post, and its labels. */
async function look(call, viewer, { uri }, accept) {
  const headers = accept === undefined ? {} : { 'atproto-accept-labelers': accept }
  const answer = await call(viewer, 'feed.getPosts', { uris: uri }, { headers })
  const applied = answer.headers.get('atproto-content-labelers').split(',').filter(Boolean)
  return [applied.map((item) => item.split(';')[0]), answer.body.posts[0].labels.map(({ val }) => val).sort()]
}

test("a taken-down labeler's labels stop applying, unless it is a default", async () => {
  const { rig, network, call, admin, labeler: main, settled, post, a } = await moderated()
  const [extra, judge] = [await startLabeler(network), await startLabeler(network)]
  for (const { did } of [extra, judge]) await admin('PUT', 'labelers', { labeler: did, isDefault: false })
  const made = post(a, 'hello')
  main.label(made, 'main')
  extra.label(made, 'extra')
  await Promise.all([settled(), labelled(rig, extra)])
  const both = `${main.did};redact,${extra.did}`
  const see = (accept = both) => look(call, undefined, made, accept)
  const WITH = [
    [main.did, extra.did],
    ['extra', 'main'],
  ]
  const WITHOUT = [[main.did], ['main']]
  /** Asking for the list has the API read it afresh, which otherwise takes up to a second. */
  const afresh = () => Promise.all([settled(), labelled(rig, extra)]).then(() => admin('GET', 'labelers'))
  expect(await see()).toEqual(WITH)

  for (const { did } of [main, extra]) await admin('PUT', 'takedowns', { subject: did })
  expect([await see(), await look(call, undefined, made, undefined)]).toEqual([WITHOUT, WITHOUT])
  for (const { did } of [main, extra]) await admin('DELETE', 'takedowns', { subject: did })
  expect(await see()).toEqual(WITH)

  network.setStatus(extra.account, 'takendown')
  await afresh()
  expect(await see()).toEqual(WITHOUT)
  network.setStatus(extra.account, null)

  judge.label(extra.did, '!takedown')
  await labelled(rig, judge).then(afresh)
  expect([await see(), (await see(`${both},${judge.did}`))[1]]).toEqual([WITH, WITH[1]])
  expect(await see(`${both},${judge.did};redact`)).toEqual([[main.did, judge.did], ['main']])

  // A labeler that is itself taken down takes no other down.
  main.label(judge.did, '!suspend')
  await afresh()
  expect(await see(`${both},${judge.did};redact`)).toEqual(WITH)
})

test("the labelers that a viewer's calls accept are followed, and nothing is copied for them", async () => {
  const { rig, network, call, admin, labeler: main, settled, post, a, b, c } = await moderated()
  const [chosen, unasked, dead, late] = await Promise.all([1, 2, 3, 4].map(() => startLabeler(network)))
  const broken = createServer((_request, response) => response.writeHead(503).end())
  await once(broken.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void broken.close())
  dead.origin = `http://127.0.0.1:${broken.address().port}`
  const made = post(b, 'hello')
  post(a, 'me')
  chosen.label(made, 'chosen')
  chosen.label(`at://${network.createAccount().did}/app.bsky.feed.post/3mbd3542k2222`, 'unseen')
  await rig.settled()
  await rig.query('insert into viewer (actor) select id from actor where did = $1', [a.did])
  const followed = async () =>
    Object.fromEntries(
      (await admin('GET', 'labelers')).body.labelers.map((one) => [one.labeler, one.isDefault]),
    )
  const isFollowed = ({ did }) => until('it is followed', async () => did in (await followed()))
  await followed()

  for (const other of [b, undefined]) await look(call, other, made, unasked.did)
  const accept = [main.did, c.did, 'did:plc:nobody', dead.did, chosen.did].join()
  await look(call, a, made, accept)
  await isFollowed(chosen)
  expect(await followed()).toEqual({ [main.did]: true, [dead.did]: false, [chosen.did]: false })
  await labelled(rig, chosen)
  expect(await look(call, a, made, accept)).toEqual([[main.did, dead.did, chosen.did], ['chosen']])
  expect(
    await rig.query(`select from capture union all select from fetch_request where kind = 'capture'`),
  ).toEqual([])
  main.label(made, 'main')
  await settled()
  expect(await rig.query('select from capture where is_subject')).toHaveLength(1)

  await rig.logged(new RegExp(`${dead.did}.*disconnected`))
  const figures = await readOverview(rig)
  expect(figures.sources.find(({ url }) => url === dead.did)).toMatchObject({ connected: false })
  expect(JSON.stringify(figures.findings)).not.toContain(dead.did)
  const metrics = new Registry()
  registerStatusMetrics(metrics, rig)
  const connected = await metrics.getSingleMetricAsString('skyweir_source_connected')
  expect([connected.includes(main.did), connected.includes(dead.did)]).toEqual([true, false])

  // What the operator removes stays removed, in any process.
  await admin('DELETE', 'labelers', { labeler: chosen.did })
  await look(caller(await rig.api()), a, made, `${chosen.did},${late.did}`)
  await isFollowed(late)
  expect(await followed()).not.toHaveProperty([chosen.did])
})

test("at the limit a viewer adds no labeler, and the operator's take the place of a viewer's", async () => {
  const rig = await createRig()
  const agent = await rig.api()
  const [call, admin] = [caller(agent), adminOf(agent.serviceUrl)]
  const viewer = rig.network.createAccount()
  const [first, second] = [await startLabeler(rig.network), await startLabeler(rig.network)]
  await call(viewer, 'feed.getTimeline')
  await rig.query('insert into viewer (actor) select id from actor where did = $1', [viewer.did])
  await rig.query(`insert into labeler (name, address, is_default)
    select 'did:plc:other' || n, 'did:plc:other' || n, false from generate_series(1, 199) n`)
  const followed = async () => (await admin('GET', 'labelers')).body.labelers.map(({ labeler }) => labeler)
  const standing = (dids) => [dids.length, dids.includes(first.did), dids.includes(second.did)]
  await followed()

  const headers = { 'atproto-accept-labelers': `${first.did},${second.did}` }
  expect((await call(viewer, 'feed.getTimeline', {}, { headers })).status).toBe(200)
  await rig.logged(/limit of labelers/)
  expect(standing(await followed())).toEqual([200, true, false])
  await admin('PUT', 'labelers', { labeler: second.did })
  expect(standing(await followed())).toEqual([200, false, true])
})
