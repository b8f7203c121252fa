import { hash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { migrate } from '@skyweir/db'
import { Queue } from 'bullmq'
import { expect, test } from 'vitest'
import { unannounced } from './support/pds.ts'
import { ROOT } from './support/process.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

const FORMAT_1 = readdirSync(`${ROOT}migrations`).sort().slice(0, 8)

test("format 1's parked entries, unchecked identities and queued fetches are finished after an upgrade", async () => {
  const rig = await createRig()
  const { network, query, stream } = rig
  await query(`drop schema public cascade; create schema public;
    create table skyweir_migration (name text primary key, sha256 text not null, applied_at timestamptz default now())`)
  for (const name of FORMAT_1) {
    const text = readFileSync(`${ROOT}migrations/${name}`, 'utf8').replaceAll('\r\n', '\n')
    await query(text)
    await query('insert into skyweir_migration values ($1, $2)', [name, hash('sha256', text)])
  }
  const account = network.createAccount()
  const [wanted, parked] = unannounced(network, () =>
    ['wanted', 'parked'].map((text) => network.create(account, 'app.bsky.feed.post', { text })),
  )
  const [{ id: actor }] = await query('insert into actor (did) values ($1) returning id', [account.did])
  await query('insert into identity (actor) values ($1)', [actor])
  await query(
    `insert into set_aside (digest, format, payload, entry_id, did, reason, detail, attempts, created_at, retry_at)
    values (sha256($1), 'frame', $1, $2, $3, 'no-key', '', 3, now() - interval '1 hour', now())`,
    [parked.frame, `${Date.now()}-0`, account.did],
  )
  const [{ id }] = await query(
    `insert into want (actor, kind, path, priority, depth, host) values ($1, 'record', $2, 2, 1, '') returning id`,
    [actor, wanted.uri.split('/').slice(3).join('/')],
  )
  const connection = stream.connect()
  const queue = new Queue('records', { connection, prefix: `${stream.key}:jobs` })
  await queue.add('records', { id }, { jobId: `want-${id}`, priority: 2, removeOnComplete: true })
  await queue.close()
  connection.disconnect()

  await migrate(rig.db)
  expect((await rig.status()).oldestParkedSeconds).toBeGreaterThanOrEqual(3600)
  rig.worker()
  rig.hydrator()
  const posts = () =>
    query('select text, handle from posts join actors using (did) where handle is not null order by 1')
  await until('both posts are in', async () => (await posts()).length === 2)
  expect(await posts()).toEqual(['parked', 'wanted'].map((text) => ({ text, handle: account.handle })))
  await until(
    'the old job has gone',
    async () => !(await stream.redis.exists(`${stream.key}:jobs:records:want-${id}`)),
  )
  expect(await rig.status()).toMatchObject({ parked: 0, deadLetters: 0 })
})
