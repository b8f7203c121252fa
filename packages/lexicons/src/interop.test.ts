import { readdirSync } from 'node:fs'
import { expect } from 'vitest'
import { fixtureJson, fixturePath, fixtureTest } from '../../../test/support/fixtures.ts'
import { Catalog } from './catalog.ts'
import { BadLexicon, parseLexicon } from './document.ts'

function vectors(name) {
  const list = fixtureJson(`interop/lexicon/${name}.json`)
  expect(list.length).toBeGreaterThan(0)
  return list
}

function catalog() {
  const names = readdirSync(fixturePath('interop/lexicon/catalog'))
  return new Catalog(
    names.map((name) => parseLexicon({ name, json: fixtureJson(`interop/lexicon/catalog/${name}`) })),
  )
}

fixtureTest("the protocol's valid lexicons are read, and its invalid ones refused", () => {
  for (const { name, lexicon } of vectors('lexicon-valid'))
    expect(parseLexicon({ name, json: lexicon })).toEqual(lexicon)
  for (const { name, lexicon } of vectors('lexicon-invalid'))
    expect.soft(() => parseLexicon({ name, json: lexicon }), name).toThrow(BadLexicon)
})

fixtureTest("the protocol's valid records pass, and its invalid ones do not", () => {
  const lexicons = catalog()
  const faults = (file) =>
    vectors(file).map(({ name, rkey, data }) => [
      name,
      lexicons.findFault('example.lexicon.record', data, rkey),
    ])
  expect(faults('record-data-valid').filter(([, fault]) => fault)).toEqual([])
  expect(faults('record-data-invalid').filter(([, fault]) => !fault)).toEqual([])
})
