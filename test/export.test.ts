import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { DuckDBInstance } from '@duckdb/node-api'
import { Random, ripples } from '@skyweir/sandbox'
import { parse } from 'csv-parse/sync'
import { expect, test } from 'vitest'
import { LIKE, POST } from './support/community.ts'
import { exportBytes, exported } from './support/export.ts'
import { temporaryFolder } from './support/folder.ts'
import { moderated, withImages } from './support/labels.ts'
import { runSkyweir } from './support/process.ts'
import { ref } from './support/rig.ts'

const TEXTS = ['=1+1', '@SUM(A1)', '+1', '-1', ' =1+1', '\t=1', 'a;=1+1,"b"\r\nc', '東京 🦦 \0']
const day = (number) => new Date(Date.UTC(2025, 0, number))

async function duck(query) {
  const instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' })
  const rows = (await (await instance.connect()).runAndReadAll(query)).getRowObjectsJS()
  instance.closeSync()
  return rows
}

test('labels are exported with their content and hashes, as text in CSV, and in Parquet that DuckDB reads', async () => {
  using folder = temporaryFolder()
  const { rig, network, labeler, settled, post, a } = await moderated()
  rig.hydrator()
  const image = withImages(network.upload(ripples(new Random(1)), 'image/png'))
  const posts = TEXTS.map((text, index) => post(a, text, index === 0 ? image : {}))
  for (const [index, subject] of posts.entries())
    labeler.label(subject, index % 2 ? 'rude' : 'spam', { cts: day(index + 1).toISOString() })
  labeler.label(a.did, 'undone', { cts: day(20).toISOString() })
  labeler.label(a.did, 'undone', { neg: true })
  await settled().then(rig.fetched)

  const rows = await exported(rig)
  expect(rows.map(({ text }) => text)).toEqual(TEXTS)
  expect(rows[0]).toMatchObject({
    src: labeler.did,
    ...ref(posts[0]),
    handle: a.handle,
    state: 'captured',
    blobs: [{ width: 96 }],
  })
  expect((await exported(rig, { history: true })).slice(-2).map(({ neg }) => neg)).toEqual([false, true])
  expect(await exported(rig, { labelers: [a.did] })).toEqual([])

  const csv = await exportBytes(rig, { format: 'csv' })
  const cells = parse(csv, { bom: true, columns: true })
  expect(csv.toString()).toMatch(/^\ufeff"?src/)
  expect(cells.map(({ text }) => text)).toEqual(TEXTS.map((text, index) => (index < 6 ? `'${text}` : text)))
  expect(cells.map(({ record }) => JSON.parse(record).text)).toEqual(TEXTS)
  expect(cells[0]).toMatchObject({ neg: 'false', created_at: '2025-01-01T00:00:00.000Z', expires_at: '' })

  const args = `export -o spam.parquet --label spam --labeler ${labeler.did} --since 2025-01-01 --until 2025-01-07`
  const run = await runSkyweir(args.split(' '), rig.env, folder.path)
  expect(run).toMatchObject({
    code: 0,
    stdout: '',
    stderr: expect.stringMatching(/3\/3 rows\nExported 3 rows to spam.parquet/),
  })
  expect(readdirSync(folder.path)).toEqual(['spam.parquet'])
  expect(
    await duck(
      `select text, neg, created_at, blobs ->> '$[0].phash' as phash from '${folder.path}/spam.parquet'`,
    ),
  ).toEqual(
    [0, 2, 4].map((index) => ({
      text: TEXTS[index],
      neg: false,
      created_at: day(index + 1),
      phash: rows[index].blobs?.[0].phash ?? null,
    })),
  )
})

test('any collection is exported, over several pages and row groups, without what is hidden', async () => {
  using folder = temporaryFolder()
  const { rig, network, admin, labeler, settled, post, a, b, c } = await moderated()
  const [old, labelledPost, down] = [
    post(a, 'old', { createdAt: day(1).toISOString() }),
    post(a, 'labelled'),
    post(a, 'down'),
  ]
  post(b, 'inactive')
  network.setStatus(b, 'deactivated')
  const like = network.create(c, LIKE, { subject: ref(old) })
  labeler.label(labelledPost, 'spam')
  await admin('PUT', 'takedowns', { subject: down.uri })
  await settled()
  const texts = async (more) => (await exported(rig, { collection: POST, ...more })).map(({ text }) => text)
  expect(await texts({})).toEqual(['old', 'labelled'])
  expect(await texts({ until: day(2) })).toEqual(['old'])
  expect(await exported(rig, { collection: POST, labels: ['spam'] })).toMatchObject([
    { labels: [{ src: labeler.did, val: 'spam' }] },
  ])
  expect(await exported(rig, { collection: LIKE })).toMatchObject([
    { ...ref(like), record: { subject: ref(old) } },
  ])

  await rig.query(
    `with c as (insert into collection (nsid) values ('com.example.bulk') returning id)
    insert into record select (select id from actor where did = $1), 1, n, c.id, n::text, 'cid', json_build_object('text', repeat('x', 20000))
    from c, generate_series(1, 450) n`,
    [a.did],
  )
  const file = join(folder.path, 'out.parquet')
  writeFileSync(file, await exportBytes(rig, { collection: 'com.example.bulk', format: 'parquet' }))
  expect(
    await duck(
      `select count(distinct uri) as rows, (select num_row_groups from parquet_file_metadata('${file}')) as groups from '${file}'`,
    ),
  ).toEqual([{ rows: 450n, groups: 3n }])
  writeFileSync(file, await exportBytes(rig, { labels: ['none'], format: 'parquet' }))
  expect(await duck(`select uri from '${file}'`)).toEqual([])
})
