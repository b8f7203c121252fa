import { bskyCollections } from '@skyweir/bsky'
import { insertInto, isDataError } from '@skyweir/db'
import { Catalog } from '@skyweir/lexicons'
import { reindexPage } from '@skyweir/registry'
import { Tally } from '@skyweir/store'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createRig } from './support/rig.ts'

const POST = 'app.bsky.feed.post'

/** The built-in collections, with a bug that a post reaches by saying "poison". */
const withBug = bskyCollections(new Catalog()).map((collection) => ({
  ...collection,
  project: (value, key) => (value.text === 'poison' ? value.no.such : collection.project(value, key)),
}))

async function threePosts() {
  const rig = await createRig()
  const account = rig.network.createAccount()
  const frames = ['before', 'poison', 'after'].map((text) => rig.network.create(account, POST, { text }))
  const texts = async () => (await rig.query('select text from posts order by rkey')).map(({ text }) => text)
  return { rig, frames, texts }
}

test('a bug in the write path is logged with its stack and retried, and makes no dead letter', async () => {
  const { rig, texts } = await threePosts()
  const bug = vi.spyOn(Tally.prototype, 'statements').mockImplementation(() => undefined.no)
  onTestFinished(() => bug.mockRestore())
  rig.reader()
  rig.worker()
  expect(await rig.logged(/indexing a batch failed/)).toMatchObject({
    stack: expect.stringMatching(/^TypeError.*writer\.ts/s),
  })
  bug.mockRestore()
  await rig.settled()
  expect(await texts()).toEqual(['before', 'poison', 'after'])
  expect(await rig.deadLetters()).toEqual([])
})

test('a record whose projection throws is parked alone, and is applied once the bug is fixed', async () => {
  const { rig, frames, texts } = await threePosts()
  await rig.indexer({}, withBug).index(frames)
  expect(await texts()).toEqual(['before', 'after'])
  expect(await rig.parked()).toMatchObject([
    { reason: 'unstorable', payload: frames[1].frame, detail: expect.stringContaining(frames[1].uri) },
  ])
  expect((await rig.logged(/because of a bug/)).stack).toMatch(/^TypeError.*write-errors\.test\.ts/s)

  await rig.indexer().lastTry()
  expect(await texts()).toEqual(['before', 'poison', 'after'])
  expect(await rig.status()).toMatchObject({ parked: 0, deadLetters: 0 })
})

test('an event that breaks one of our constraints is parked alone, and ends as a dead letter', async () => {
  const { rig, frames, texts } = await threePosts()
  const indexer = rig.indexer()
  await indexer.index([frames[0]])
  // A row of `post` with no record, as a bug might leave.
  await rig.query(
    `insert into post (actor, sort_at, seen_at, cid_rank, rkey, terms) select actor, 0, 0, 0, $1, '{}' from post`,
    [frames[1].uri.split('/').at(-1)],
  )
  await indexer.index(frames)
  expect(await texts()).toEqual(['before', 'after'])
  expect(await rig.status()).toMatchObject({ parked: 1, deadLetters: 0 })
  await indexer.lastTry()
  expect(await rig.deadLetters()).toMatchObject([{ detail: expect.stringContaining('post_pkey') }])
})

test('reindexing passes over a record whose projection throws', async () => {
  const { rig, frames } = await threePosts()
  await rig.indexer().index(frames)
  await rig.query(`update post set terms = '{}'; insert into reindex (nsid) values ('${POST}')`)
  const { registry, writer } = rig.ingest({}, withBug)
  const failures = []
  while (await reindexPage(rig.db, registry, writer.actors, (failure) => failures.push(failure.message)));
  expect(failures).toEqual([expect.stringContaining(frames[1].uri)])
  expect(await rig.query(`select count(*) from post where terms <> '{}'`)).toEqual([{ count: 2 }])
})

test.each([
  ['int4', 2 ** 31],
  ['int8', Number.POSITIVE_INFINITY],
  ['rev', 'jzzzzzzzzzzzz'],
])('a value that does not fit a column of %s is bad data', (type, value) => {
  expect(() => insertInto('any', [value], { value: [type, (given) => given] })).toThrow(
    expect.toSatisfy(isDataError),
  )
})
