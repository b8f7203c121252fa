import { lexToJson } from '@atproto/api'
import { expect } from 'vitest'
import { fixtureJson, fixtureLines, fixturePath, fixtureTest } from './support/fixtures.ts'
import { runSkyweir } from './support/process.ts'
import { createRig } from './support/rig.ts'

fixtureTest(
  "a real relay's frames verify, and read back through Bluesky's client as Jetstream gave them",
  async () => {
    const rig = await createRig({ VERIFY: 'full' })
    const documents = fixtureJson('network/did-docs.json')
    rig.sandbox.intercept = ({ pathname }) =>
      documents[pathname.slice(1)] && { status: 200, body: documents[pathname.slice(1)] }

    const { code, stdout } = await runSkyweir(['replay', fixturePath('network/frames.bin')], rig.env)
    expect([code, stdout]).toEqual([
      0,
      'Replayed 100 frames. The index has 0 dead letters and 0 parked entries.\n',
    ])

    const agent = await rig.api()
    const expected = new Map()
    for (const { did, commit } of fixtureLines('network/jetstream-v1.jsonl').map((line) =>
      JSON.parse(line),
    )) {
      expected.set(`at://${did}/${commit.collection}/${commit.rkey}`, { did, ...commit })
    }
    expect(expected.size).toBeGreaterThan(95)
    const inView = new Map(
      (await rig.query('select uri, cid, value from records')).map((row) => [row.uri, row]),
    )
    for (const [uri, { did, collection, rkey, cid, record }] of expected) {
      const reading = agent.com.atproto.repo.getRecord({ repo: did, collection, rkey })
      if (!record) {
        await expect(reading).rejects.toMatchObject({ error: 'RecordNotFound' })
        continue
      }
      expect(lexToJson((await reading).data)).toEqual({ uri, cid, value: record })
      expect(inView.get(uri)).toEqual({ uri, cid, value: record })
      if (collection === 'app.bsky.feed.post') {
        expect((await agent.getPosts({ uris: [uri] })).data.posts).toMatchObject([
          { uri, cid, author: { did } },
        ])
      } else if (collection === 'app.bsky.feed.like') {
        const { likes } = (await agent.getLikes({ uri: record.subject.uri })).data
        expect(likes.map((like) => like.actor.did)).toContain(did)
      }
    }
    expect(await rig.query('select uri from records where invalid is not null')).toEqual([])
  },
)
