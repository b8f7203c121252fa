import { auditCounts } from '@skyweir/audit'
import { readChanges } from '@skyweir/store'
import { expect, test } from 'vitest'
import { History } from './support/history.ts'
import { inboxesOf, modelOf } from './support/model.ts'
import { createRig } from './support/rig.ts'
import { callXrpc, signerOf } from './support/xrpc.ts'

const SEEDS = process.env.SEED ? [process.env.SEED] : ['1', '2', '3', '4', '5', '6', '7', '8']

/** Every page of an account's notifications, in the form that `inboxesOf` gives. */
async function listNotifications(agent, account) {
  const lines = []
  let cursor
  do {
    const { body } = await callXrpc(
      agent.serviceUrl,
      'app.bsky.notification.listNotifications',
      { cursor, limit: 100 },
      { signer: signerOf(account) },
    )
    for (const { reason, uri, reasonSubject = account.did } of body.notifications)
      lines.push(`${reason} ${uri} ${reasonSubject}`)
    cursor = body.cursor
  } while (cursor)
  return lines.sort()
}

test.each(SEEDS)(
  'shuffled, duplicated and re-batched over three workers, seed %s ends as the model',
  async (seed) => {
    const { network, traffic } = new History(seed, 8).play(500)
    const { random, log } = network
    const rig = await createRig({}, network)
    const deliveries = random.shuffle(log.frames.flatMap((frame) => Array(1 + random.below(3)).fill(frame)))
    const batches = []
    while (deliveries.length > 0)
      batches.push(deliveries.splice(0, 1 + random.below(random.pick([3, 30, 200]))))

    // No retry here: a deadlock between workers would fail the test.
    await Promise.all(
      [rig.indexer(), rig.indexer(), rig.indexer()].map(async ({ index }) => {
        while (batches.length > 0) await index(batches.pop())
      }),
    )

    // A follow that is written just as its subject's status changes is recounted in the background.
    for (const { writer } = rig.ingest(); await writer.recount(); );

    const model = await modelOf(log.frames)
    expect(model.notifications.length).toBeGreaterThan(10)
    expect(await rig.snapshot()).toEqual(model)
    expect((await Array.fromAsync(auditCounts(rig.db, false))).flatMap(({ wrong }) => wrong)).toEqual([])
    expect(await rig.status()).toMatchObject({ deadLetters: 0, parked: 0, gaps: 0 })

    // The API does not read the view `notifications`. It must not fetch either, which would repair what it misses.
    const agent = await rig.api({ HYDRATE: 'off' })
    const inboxes = await inboxesOf(log.frames)
    expect(Object.values(inboxes).flat().length).toBeGreaterThan(0)
    for (const account of traffic.accounts.filter(({ did }) => did in inboxes))
      expect(await listNotifications(agent, account)).toEqual(inboxes[account.did])
  },
)

test('applying the change log in order gives the records', async () => {
  const { network } = new History('change log', 8).play(400)
  const rig = await createRig({}, network)
  const { index } = rig.indexer()
  const frames = network.log.frames
  for (let i = 0; i < frames.length; i += 25) await index(frames.slice(i, i + 25))
  const logged = await readChanges(rig.db, 0, 1000)
  await index(frames)
  expect(await readChanges(rig.db, 0, 1000)).toEqual(logged)

  const records = new Map()
  const inactive = new Set()
  for (const change of logged.flatMap(({ changes }) => changes)) {
    if (change.kind === 'commit')
      records.set(`at://${change.did}/${change.collection}/${change.rkey}`, change)
    if (change.kind !== 'account') continue
    inactive[change.active ? 'delete' : 'add'](change.did)
    for (const [uri, { did }] of records)
      if (did === change.did && change.status === 'deleted') records.delete(uri)
  }
  const visible = [...records].filter(([, { did, cid }]) => cid && !inactive.has(did))
  expect(Object.fromEntries(visible.map(([uri, { cid }]) => [uri, cid]))).toEqual(
    (await modelOf(frames)).records,
  )
})
