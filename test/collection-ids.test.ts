import { globSync, readFileSync } from 'node:fs'
import { COLLECTION, FIRST_INTERNED_ID, NSID } from '@skyweir/db'
import { expect, test } from 'vitest'
import { ROOT } from './support/process.ts'
import { createRig } from './support/rig.ts'

test('the built-in ids agree with the migrated table, and lie below those that are interned', async () => {
  const { query, ingest } = await createRig()
  const named = Object.entries(COLLECTION).map(([kind, id]) => ({ id, nsid: NSID[kind] }))
  const read = () => query('select id, nsid from collection order by id')
  // One that was added since the first migration gets its row from the first process to write.
  expect(named).toEqual(expect.arrayContaining(await read()))
  await ingest().registry.claimBuiltInIds()
  expect(await read()).toEqual(named)
  expect(named.at(-1).id).toBeLessThan(FIRST_INTERNED_ID)
  expect(await query(`insert into collection (nsid) values ('a.b.c') returning id`)).toEqual([
    { id: FIRST_INTERNED_ID },
  ])
})

const BARE_ID = new RegExp(
  [
    // A comparison, or a `case`.
    /\bcollection(::\w+)? *([=!<>]+|(not )?in|between|when) *\(? *\d/,
    // A column or a field.
    /\b\d+ as collection\b|\bcollection: *\d+ *[,}].*\brkey\b/,
    // The middle of a record's key.
    /\bcollection, [\w.]+(, [\w.]+)?\)\s*(=|is not distinct from)\s*\([^,]+, *\d+ *,/,
    // An argument of an SQL function that takes a collection.
    /\b(pair_key|had_edge)\([^,]+, *\d+ *,|\b(recipient|recipient_key|via_key|via_uri)\(\d/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
)

test.each([
  'where collection = 5',
  'e.collection in (1, 2)',
  'key.collection === 5',
  'collection < 100',
  'case collection when 1 then',
  'select 5 as collection',
  '(r.actor, r.collection, r.rkey)\n = (a.id, 5, given.rkey)',
  'had_edge(v.actor, 3, root.actor',
])('a bare collection id is found in %j', (text) => expect(text).toMatch(BARE_ID))

test('no source file has a bare collection id', () => {
  const files = globSync('{apps,packages}/*/src/**/*.ts', { cwd: ROOT })
  expect(files.length).toBeGreaterThan(100)
  const found = files.flatMap((file) =>
    (readFileSync(ROOT + file, 'utf8').match(BARE_ID) ?? []).map((text) => `${file}: ${text}`),
  )
  expect(found).toEqual([])
})
