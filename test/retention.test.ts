import { auditCounts } from '@skyweir/audit'
import { COLLECTION } from '@skyweir/db'
import { followLabeler } from '@skyweir/labels'
import { Network, Traffic } from '@skyweir/sandbox'
import { track } from '@skyweir/scope'
import { readChanges, readLogBounds } from '@skyweir/store'
import { expect, test } from 'vitest'
import { FOLLOW, LIKE, POST } from './support/community.ts'
import { labelled, startLabeler } from './support/labels.ts'
import { modelOf } from './support/model.ts'
import { createRig } from './support/rig.ts'
import { until } from './support/until.ts'

test('old records are pruned while ingest runs, but for tracked repos, profiles and what is labelled', async () => {
  let ageMs = 3 * 86_400_000
  const network = new Network({ seed: 'retention', clock: () => Date.now() - ageMs })
  const rig = await createRig({}, network)
  const traffic = new Traffic(network, 20)
  const [tracked, other] = traffic.accounts
  const evidence = network.create(other, POST, { text: 'evidence' })
  for (let i = 0; i < 1500; i++) traffic.step()
  const labeler = await startLabeler(network)
  await Promise.all([track(rig.db, [tracked.did], 'request'), followLabeler(rig.db, labeler.did, true)])
  rig.reader()
  const first = rig.worker()
  await rig.settled()
  labeler.label(evidence, 'spam')
  await labelled(rig, labeler)
  await first.stop()
  const old = (await rig.snapshot()).records
  const { head } = await readLogBounds(rig.db)

  ageMs = 0
  const worker = rig.worker({
    RETENTION: `*=1d, app.bsky.feed.*=2d, ${FOLLOW}=forever, app.bsky.feed.repost=1w`,
  })
  for (let i = 0; i < 300; i++) traffic.step()
  await rig.settled()
  const isSpared = (uri) =>
    uri.includes(tracked.did) || uri === evidence.uri || !(uri.includes(LIKE) || uri.includes(POST))
  const { records } = await modelOf(network.log.frames)
  const expected = Object.keys(records)
    .filter((uri) => !(uri in old) || isSpared(uri))
    .sort()
  const stored = async () => (await rig.query('select uri from records')).map(({ uri }) => uri).sort()
  await until('the old ones are gone', async () => (await stored()).length <= expected.length)
  expect(await stored()).toEqual(expected)
  expect(await worker.metric('skyweir_pruned_total')).toBeGreaterThan(500)

  expect((await Array.fromAsync(auditCounts(rig.db, false))).flatMap(({ wrong }) => wrong)).toEqual([])
  const tombstones = `select from record where cid is null and collection in (${COLLECTION.like}, ${COLLECTION.post})
      and indexed_at < $1 and actor not in (select actor from tracked)`
  await until(
    'their tombstones are too',
    async () => (await rig.query(tombstones, [Date.now() - 86_400_000])).length === 0,
  )
  const logged = (await readChanges(rig.db, head, 10_000)).flatMap(({ changes }) => changes)
  expect(logged.filter(({ kind }) => kind === 'commit').length).toBeLessThanOrEqual(300)
})
