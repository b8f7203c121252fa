import { decodeFirst, fromBytes } from '@atcute/cbor'
import { followLabeler, takeDown } from '@skyweir/labels'
import { expect, test } from 'vitest'
import { WebSocket } from 'ws'
import { exported } from '../support/export.ts'
import { ref } from '../support/rig.ts'
import { until } from '../support/until.ts'
import { callXrpc } from '../support/xrpc.ts'
import { bothAppViews } from './appviews.ts'
import { Comparison } from './compare.ts'
import { countOnlyListed } from './listed-counts.ts'
import { Story } from './story.ts'
import { inventory, tour } from './tour.ts'

const VALUES = ['spam', '!takedown', 'porn', 'needs-review', '!hide', '!suspend', 'rude']

function subjectOf(subject) {
  return subject.uri
    ? { $type: 'com.atproto.repo.strongRef', ...ref(subject) }
    : { $type: 'com.atproto.admin.defs#repoRef', did: subject.did }
}

test("labels made in Ozone arrive, verify, and give the reference's views", {
  timeout: 900_000,
}, async () => {
  const both = await bothAppViews()
  const { network, rig } = both
  const { ozone, bsky } = network
  const labeler = ozone.ctx.cfg.service.did
  await followLabeler(rig.db, labeler, true)
  const moderator = ozone.getModClient()
  const label = (subject, createLabelVals, negateLabelVals = [], more = {}) =>
    moderator.emitEvent(
      {
        subject: subjectOf(subject),
        event: {
          $type: 'tools.ozone.moderation.defs#modEventLabel',
          createLabelVals,
          negateLabelVals,
          ...more,
        },
      },
      'admin',
    )

  const story = new Story(both, 'ozone', (await network.createFeedGen({})).did)
  for (const name of ['ash', 'birch', 'cedar', 'dogwood', 'elm', 'fir']) await story.join(name)
  const [ash, birch, cedar, dogwood, elm, fir] = story.accounts
  await both.trustVerifiers([ash.did, birch.did])
  for (const [index, account] of story.accounts.entries()) {
    await story.follow(account)
    if (index < 5) await story.declare(account, index)
  }
  for (const account of [ash, birch, cedar]) await story.feed(account).then(() => story.pack(account))
  await story.play(220)
  await both.settled()
  await countOnlyListed(both)

  const stored = await bsky.db.db.selectFrom('record').select(['uri', 'cid']).orderBy('indexedAt').execute()
  for (const kind of ['feed.post', 'graph.list', 'feed.generator', 'graph.starterpack']) {
    const records = stored.filter(({ uri }) => uri.includes(`/app.bsky.${kind}/`))
    for (const [index, record] of records.filter((_, index) => kind !== 'feed.post' || index % 2).entries()) {
      const val = VALUES[index % VALUES.length]
      await label(record, [val], [], index % 4 === 3 ? { durationInHours: 5 } : {})
      if (index % 5 === 4) await label(record, [], [val])
    }
  }
  await label(
    stored.find(({ uri }) => uri === `at://${ash.did}/app.bsky.actor.profile/self`),
    ['nudity'],
  )
  await label(birch, ['impersonation'])
  await label(cedar, ['needs-review'])
  await label(dogwood, ['!no-unauthenticated'])
  await label(elm, ['!takedown'])
  await label(fir, ['!suspend']).then(() => label(fir, [], ['!suspend']))

  // The reference has no way to read a labeler, so it is given Ozone's rows, as dev-env's seeds give it theirs.
  const rows = await ozone.ctx.db.db.selectFrom('label').selectAll().orderBy('id').execute()
  await bsky.db.db
    .insertInto('label')
    .values(rows.map(({ src, uri, cid, val, neg, cts, exp }) => ({ src, uri, cid, val, neg, cts, exp })))
    .execute()
  await until('the last label is committed', async () =>
    (await rig.status()).sources.some(
      ({ url, committed }) => url === labeler && committed === Number(rows.at(-1).id),
    ),
  )
  expect(await rig.deadLetters()).toEqual([])
  expect((await rig.status()).sources.map(({ verified }) => verified)).toEqual([true, true])

  const things = await inventory(both)
  const comparison = new Comparison(both)
  for (const [offset, [viewer, accept]] of [
    [undefined, undefined],
    [ash.did, `${labeler};redact`],
    [birch.did, labeler],
    [fir.did, undefined],
  ].entries()) {
    both.acceptLabelers = accept
    const inactive = accept === labeler ? [] : [elm.did]
    await tour(comparison, viewer, { ...things, ...things.without(inactive) }, { stride: 3, offset })
  }
  expect(
    comparison.differences.slice(0, 10).join('\n'),
    `${comparison.differences.length} answers differ`,
  ).toBe('')
  expect([...comparison.seen]).toEqual(
    expect.arrayContaining(['AccountTakedown', 'exp', 'spam', '!takedown', 'impersonation']),
  )

  // Ozone's own answers are what the signatures should be.
  const byKey = (labels) =>
    Object.fromEntries(labels.filter(({ neg }) => !neg).map((one) => [`${one.uri} ${one.val}`, one]))
  const query = async (origin) =>
    (await callXrpc(origin, 'com.atproto.label.queryLabels', { uriPatterns: ['*'], limit: 250 })).body.labels
  const signed = byKey(await query(ozone.url))
  expect(Object.keys(signed).length).toBeGreaterThan(20)
  expect(byKey(await query(both.origin()))).toEqual(signed)
  const socket = new WebSocket(
    `${both.origin().origin.replace('http', 'ws')}/xrpc/com.atproto.label.subscribeLabels?cursor=0`,
  )
  const streamed = []
  socket.on('message', (frame) => streamed.push(...decodeFirst(decodeFirst(frame)[1])[0].labels))
  const signatures = () =>
    streamed.map(({ sig }) => Buffer.from(fromBytes(sig)).toString('base64').replace(/=+$/, ''))
  await until('every signature has been streamed', () =>
    Object.values(signed).every(({ sig }) => signatures().includes(sig.$bytes)),
  )
  socket.terminate()

  // The blobs come from the real PDS.
  rig.hydrator()
  await rig.fetched()
  const blobs = (await exported(rig)).flatMap((row) => row.blobs ?? [])
  expect(blobs).toContainEqual(expect.objectContaining({ state: 'hashed', mime_type: 'image/jpeg' }))

  // Ozone's takedown of an account is also the operator's at the reference, whatever labelers a request names.
  await bsky.ctx.dataplane.takedownActor({ did: cedar.did, ref: 'test' })
  await takeDown(rig.db, { did: cedar.did }, undefined)
  both.acceptLabelers = ''
  const operator = new Comparison(both)
  await tour(operator, ash.did, { ...things, ...things.without([cedar.did]) }, { stride: 4 })
  expect(operator.differences.slice(0, 10).join('\n')).toBe('')
})
