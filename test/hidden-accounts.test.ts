import { DeadLetterPruning } from '@skyweir/indexer/unapplied'
import { expect, test } from 'vitest'
import { adminOf } from './support/admin.ts'
import { community, POST } from './support/community.ts'
import { rawRecord } from './support/frames.ts'
import { receiver } from './support/receiver.ts'
import { createRig } from './support/rig.ts'
import { connect } from './support/subscriber.ts'
import { until } from './support/until.ts'

const STATUSES = ['deactivated', 'takendown', 'suspended', 'deleted']

test('no replay gives out an account that is not active, until it returns', async () => {
  const { rig, network, agent, post, put, a } = await community()
  const admin = adminOf(agent.serviceUrl)
  const host = await receiver()
  // Paused from the start: a worker that took it before a pause would go on sending for a moment.
  await rig.query('alter table webhook alter paused set default true')
  const hook = `webhooks/${(await admin('POST', 'webhooks', { url: host.url, batchSize: 50 })).body.id}`
  const live = await connect(agent)
  post(a, 'first')
  await live.has('first')
  const hidden = STATUSES.map((status) => {
    const account = network.createAccount()
    post(account, status)
    put(account, 'app.bsky.actor.profile', 'self', { displayName: status })
    return account
  })
  await rig.settled()
  for (const [index, account] of hidden.entries()) {
    if (index === 0) post(account, 'in the last moment')
    network.setStatus(account, STATUSES[index])
  }
  await rig.settled()
  post(a, 'last')
  await live.has('last')
  expect(live.texts()).toContain('in the last moment')

  const replay = await connect(agent, 'cursor=0')
  await admin('POST', `${hook}/resume`)
  await Promise.all([replay.has('last'), host.has('last')])
  for (const events of [replay.events, host.taken()]) {
    const theirs = events.filter(({ did }) => did !== a.did)
    const told = theirs.map(({ kind, account, commit }) => account?.status ?? commit?.operation ?? kind)
    expect(told.sort()).toEqual([...STATUSES, 'delete', 'delete'].sort())
  }

  network.setStatus(hidden[0], null)
  await rig.settled()
  const again = await connect(agent, `cursor=0&wantedDids=${hidden[0].did}`)
  await admin('POST', `${hook}/replay`, { cursor: 0 })
  await Promise.all([again.has('deactivated'), host.has('deactivated')])
  expect(host.texts()).not.toContain('takendown')
})

test('dead letters wait while their account is inactive, and go when it is deleted or they are old', async () => {
  const { rig, network, agent, post, a, b, c } = await community()
  const admin = adminOf(agent.serviceUrl)
  const host = await receiver()
  const { id } = (await admin('POST', 'webhooks', { url: host.url, collections: ['com.example.none'] })).body
  for (const [index, account] of [a, b, c].entries()) {
    post(account, 'hello')
    network.commit(account, {
      path: `${POST}/float`,
      record: rawRecord(POST, [0xfb, 0x3f, 0xf0, 0, 0, 0, 0, 0, 0]),
    })
    const event = { did: account.did, commit: { record: { text: `letter ${index}\0` } } }
    await rig.query(
      `insert into webhook_dead_letter (webhook, time_us, event, target, error) values ($1, $2, $3, $4, '')`,
      [id, index + 1, JSON.stringify(event), JSON.stringify({ did: account.did, path: `${POST}/one` })],
    )
  }
  await rig.settled()
  const owners = async () => [
    (await rig.deadLetters()).map(({ did }) => did).sort(),
    (await rig.query(`select target from webhook_dead_letter`)).map(({ target }) => target.did).sort(),
  ]
  expect((await owners()).flat()).toHaveLength(6)
  network.setStatus(a, 'deleted')
  network.setStatus(b, 'deactivated')
  await until("the deleted account's have gone", async () => !(await owners()).flat().includes(a.did))

  await admin('POST', `webhooks/${id}/dead-letters/replay`)
  await until("the active account's has been sent", async () => (await owners())[1].length === 1)
  expect([host.texts(), await owners()]).toEqual([['letter 2\0'], [[b.did, c.did].sort(), [b.did]]])

  await rig.query(`update webhook_dead_letter set created_at = now() - interval '31 days';
    update unapplied_event set created_at = now() - case did when '${b.did}' then 31 else 29 end * interval '1 day'`)
  await until('the old ones have gone', async () => String((await owners()).flat()) === c.did)
})

test('pruning reaches every deleted account among many, and leaves parked entries', async () => {
  const { db, query } = await createRig()
  await query(`
    insert into actor (did, active, status) select 'did:plc:' || n, n % 7 > 0, case when n % 7 = 0 then 'deleted' end
    from generate_series(1, 2500) n;
    insert into unapplied_event (digest, format, payload, entry_id, did, reason, detail, attempts, retry_at)
    select int4send(n), 'frame', '', '', 'did:plc:' || case when n > 2500 then 7 else n end, '', '', 1, case when n = 14 then now() end
    from generate_series(1, 4000) n`)
  const pruning = new DeadLetterPruning(db, 30)
  for (let step = 0; step < 5; step++) await pruning.step()
  expect(
    await query(
      `select status, count(*)::integer from unapplied_event join actor using (did) group by 1 order by 1`,
    ),
  ).toEqual([
    { status: 'deleted', count: 1 },
    { status: null, count: 2500 - 357 },
  ])
})
