import { registerStatusMetrics } from '@skyweir/monitor'
import { pruneChanges } from '@skyweir/store'
import { Registry } from 'prom-client'
import { consumer } from 'skyweir'
import { expect, onTestFinished, test, vi } from 'vitest'
import { adminOf } from './support/admin.ts'
import { receiver } from './support/receiver.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const HOUR = 3600

test("a webhook's or a consumer's lag is the age of the oldest change that it has yet to deal with", async () => {
  const rig = await createRig()
  // Three rows of two changes each, logged three, two and one hours ago.
  const rows = await rig.query(`insert into change_log (logged_at, count, changes)
    select now() - make_interval(hours => n), 2, '' from generate_series(3, 1, -1) n
    returning id, (extract(epoch from logged_at) * 1000000)::bigint as us`)
  const [first, second, third] = rows
  const cursors = {
    before: first.us - 1,
    between: first.us + 1,
    done: third.us + 1,
    oldest: 0,
    within: second.us,
  }
  for (const pair of Object.entries(cursors))
    await rig.query(`insert into webhook (id, cursor, spec) values ($1, $2, '{}')`, pair)
  await rig.query(
    `insert into consumer (name, part, collections, log_id)
    values ('fast', 0, '{}', $1), ('slow', 0, '{}', $1), ('slow', 1, '{}', 0)`,
    [third.id],
  )
  // As a restart of Postgres leaves: a row with no changes.
  await rig.query(
    `insert into change_log (logged_at, count, changes) values (now() - interval '45 min', 0, '')`,
  )
  const hours = async () =>
    Object.fromEntries(
      (await rig.status()).feeds.map(({ name, lagSeconds }) => [name, Math.round(lagSeconds / HOUR)]),
    )
  expect(await hours()).toEqual({ before: 3, between: 2, done: 0, oldest: 3, within: 2, fast: 0, slow: 3 })
  await rig.query('delete from change_log where count = 0')
  await pruneChanges(rig.db, 0)
  expect(await hours()).toEqual({ before: 1, between: 1, done: 0, oldest: 0, within: 1, fast: 0, slow: 1 })
})

test('the metrics show a paused webhook and a consumer that does not acknowledge, until they catch up', async () => {
  const rig = await createRig()
  const admin = adminOf((await rig.api()).serviceUrl)
  const { id } = (await admin('POST', 'webhooks', { url: (await receiver()).url })).body
  await admin('POST', `webhooks/${id}/pause`)
  const stopping = new AbortController()
  vi.stubEnv('SKYWEIR_DATABASE_URL', rig.database.url).stubEnv('DATABASE_URL', 'mysql://127.0.0.1/theirs')
  onTestFinished(() => void vi.unstubAllEnvs())
  const options = { name: 'notes', collections: ['com.example.note'] }
  const changes = consumer({ ...options, signal: stopping.signal })
  const next = changes.next()
  await until('it is enrolled', async () => (await rig.status()).feeds.length === 2)
  rig.network.create(rig.network.createAccount(), 'com.example.note', {})
  rig.reader()
  rig.worker()
  const { value: change } = await next
  const ended = changes.next()

  const registry = new Registry()
  registerStatusMetrics(registry, rig)
  const read = async () => {
    const lines = (await registry.metrics()).split('\n')
    return [
      `webhook_lag_seconds{webhook="${id}"}`,
      `webhook_paused{webhook="${id}"}`,
      'consumer_lag_seconds{consumer="notes"}',
    ].map((series) =>
      Math.sign(Number(lines.find((line) => line.startsWith(`skyweir_${series}`)).split(' ')[1])),
    )
  }
  expect(await read()).toEqual([1, 1, 1])
  change.ack()
  await admin('POST', `webhooks/${id}/resume`)
  await until('neither lags', async () => (await read()).every((value) => value === 0))
  stopping.abort()
  await ended
})
