import { hash } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { auditCounts } from '@skyweir/audit'
import { finishSteps, migrate } from '@skyweir/db'
import { reindexPage } from '@skyweir/registry'
import { createLog } from '@skyweir/runtime'
import { expect, test } from 'vitest'
import { CLAIM, claimLexicon } from '../support/claims.ts'
import { caller, facet, images, POST } from '../support/community.ts'
import { altered } from '../support/frames.ts'
import { ROOT } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { until } from '../support/until.ts'

const CID = 'bafyreie5737gdxlw5i64vzichcalba3z2v5n6icifvx5xytvske7mr3hpm'
const AT = Date.parse('2026-01-01T00:00:00Z')

test('what format 1 stored gains its search terms, its validity and its counts in the background', async () => {
  const rig = await createRig()
  const { network, query } = rig
  await query(`drop schema public cascade; create schema public;
    create table skyweir_migration (name text primary key, sha256 text not null, applied_at timestamptz default now())`)
  for (const name of readdirSync(`${ROOT}migrations`).sort().slice(0, 8)) {
    const text = readFileSync(`${ROOT}migrations/${name}`, 'utf8').replaceAll('\r\n', '\n')
    await query(text)
    await query('insert into skyweir_migration values ($1, $2)', [name, hash('sha256', text)])
  }
  const [a, b, gone] = [1, 2, 3].map(() => network.createAccount())
  const root = { uri: `at://${a.did}/${POST}/root`, cid: CID }
  const byHandle = { ...root, uri: root.uri.replace(a.did, a.handle) }
  const store = (actor, collection, rkey, value, invalid = null) =>
    query('insert into record values ($1, 1, $2, $3, $4, $5, $6, $7)', [
      ...[actor, AT, collection, rkey, CID],
      JSON.stringify({ $type: collection === 5 ? POST : CLAIM, createdAt: new Date(AT), ...value }),
      invalid,
    ])
  const reply = { root, parent: root }
  await store(1, 5, 'root', { text: 'root 🇧🇷', embed: images })
  await store(2, 5, 'reply', { text: 'reply', reply })
  await store(2, 5, 'handle', { text: 'handle', reply: { root: byHandle, parent: byHandle } })
  await store(
    2,
    5,
    'link',
    { text: 'link', reply, facets: [facet('link', { uri: 'git+ssh://a' })] },
    'must be a uri',
  )
  await store(2, 5, 'broken', { text: 7 }, 'must be a string')
  await store(
    2,
    100,
    'claim',
    { title: 'claim', dueAt: '2027-03-01T10:00', hours: null },
    'must be an integer',
  )
  await query(`insert into lexicon values ($1, $2, '')`, [CLAIM, JSON.stringify(claimLexicon)])
  await query(`update registry set version = 1; insert into collection (nsid) values ('${CLAIM}');
    insert into actor (did, active, status) values ('${a.did}', true, null), ('${b.did}', true, null), ('${gone.did}', false, 'deactivated');
    insert into post (actor, rkey, sort_at, seen_at, cid_rank, terms, parent_actor, parent_key, root_actor, root_key) values
      (1, 'root', ${AT}, ${AT}, 0, '{}', null, null, null, null), (2, 'handle', ${AT}, ${AT}, 0, '{}', null, null, null, null),
      (2, 'reply', ${AT}, ${AT}, 0, '{}', 1, 'root', 1, 'root');
    insert into edge values (3, 1, 1, ${AT}, ${AT}, 0, 3, 'one', '', '', ''), (1, 3, 1, ${AT}, ${AT}, 0, 3, 'one', '', '', '');
    insert into actor_count values (1, 1, 1, 1, 0, 0, 0), (2, 0, 0, 2, 0, 0, 0), (3, 1, 1, 0, 0, 0, 0);
    insert into record_count values (1, 0, 0, 1, 0, 0, 0, 'root')`)

  await migrate(rig.db)
  const wrongCounts = async () =>
    (await Array.fromAsync(auditCounts(rig.db, false))).flatMap(({ wrong }) => wrong)
  expect(await wrongCounts()).toEqual([])
  await finishSteps(rig.db, { log: createLog('silent'), signal: new AbortController().signal })
  expect(await wrongCounts()).toEqual([])
  // The worker that takes over finds the pass partly done.
  const { registry, writer } = rig.ingest()
  await reindexPage(rig.db, registry, writer.actors)
  rig.worker()
  await until(
    'the passes have ended',
    async () => (await query('select from reindex union all select from recount')).length === 0,
  )

  // A gate that claims to be older than the stored replies comes after them all the same.
  const GATE = 'app.bsky.feed.threadgate'
  const record = { $type: GATE, post: root.uri, allow: [], createdAt: '2020-01-01T00:00:00.000Z' }
  const { frame } = network.commit(a, { path: `${GATE}/root`, record })
  await rig
    .indexer()
    .index([{ frame: altered(frame, (body) => Object.assign(body, { time: record.createdAt })) }])

  const call = caller(await rig.api())
  const get = async (method, params) => (await call(undefined, method, params)).body
  for (const q of ['weir', '🇧🇷'])
    expect((await get('feed.searchPosts', { q })).posts).toMatchObject([{ uri: root.uri, replyCount: 2 }])
  expect((await get('feed.searchPosts', { q: 'link' })).posts).toHaveLength(1)
  expect((await get('feed.getAuthorFeed', { actor: b.did, filter: 'posts_no_replies' })).feed).toEqual([])
  expect(await get('actor.getProfile', { actor: a.did })).toMatchObject({
    followersCount: 0,
    followsCount: 0,
  })
  expect(await query('select rkey from record where invalid is not null')).toEqual([{ rkey: 'broken' }])
  expect(await query('select from record where actor = 2 and (rev, indexed_at) <> (1, $1)', [AT])).toEqual([])
  expect(await wrongCounts()).toEqual([])
})
