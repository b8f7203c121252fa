import { expect, test } from 'vitest'
import { fixtureLines, fixtureTest } from '../../../test/support/fixtures.ts'
import { formatDatetime, parseDatetime } from './datetime.ts'
import { tidAt, tidFromInteger, tidToInteger, tidToMs } from './tid.ts'
import { formatRecordUri, isDid, parseRecordPath, parseRecordUri } from './uri.ts'

const vectors = (name) => fixtureLines(`interop/syntax/${name}.txt`)

test('a TID spells its time, and sorts as its integer does', () => {
  const ms = Date.parse('2024-08-24T01:46:08.531Z')
  expect(tidToInteger('2222222222223')).toBe(1n)
  expect(tidToInteger('bzzzzzzzzzzzz')).toBe(2n ** 63n - 1n)
  expect(tidToInteger(tidAt(ms, 5))).toBe(BigInt(ms) * 1_024_000n + 5n)
  expect([tidToMs(tidAt(ms, 1_023_999)), tidToMs(tidAt(ms, -1))]).toEqual([ms, ms - 1])
  expect(tidAt(ms, 1023) < tidAt(ms, 1024)).toBe(true)
  expect([tidFromInteger(-1n), tidAt(Date.parse('9999-01-01'))]).toEqual(['2222222222222', 'bzzzzzzzzzzzz'])
})

test.each([
  ['2020-01-01T00:00:00+05:45', '2019-12-31T18:15:00.000Z'],
  ['2020-01-01 00:00:00.1239', '2020-01-01T00:00:00.123Z'],
  ['0000-01-01T00:00:00Z', '0001-01-01T00:00:00.000Z'],
  ['9999-12-31T23:59:59-12:00', '9999-12-31T23:59:59.999Z'],
])('%s is read as %s', (text, expected) => {
  expect(formatDatetime(parseDatetime(text))).toBe(expected)
})

test.each(['', 'May 1', '2020', '2020-13-01T00:00:00Z', 1577836800])('%j is no datetime', (text) => {
  expect(parseDatetime(text)).toBeUndefined()
})

fixtureTest('the interop syntax vectors pass', () => {
  const accepts = {
    did: isDid,
    nsid: (nsid) => Boolean(parseRecordPath(`${nsid}/self`)),
    recordkey: (rkey) => Boolean(parseRecordPath(`com.example.record/${rkey}`)),
  }
  for (const [name, isValid] of Object.entries(accepts)) {
    expect(vectors(`${name}_syntax_valid`).filter((text) => !isValid(text))).toEqual([])
    expect(vectors(`${name}_syntax_invalid`).filter(isValid)).toEqual([])
  }
  const recordUris = vectors('aturi_syntax_valid').filter((uri) =>
    /^at:\/\/did:[^/]+\/[^/]+\/[^/]+$/.test(uri),
  )
  expect(recordUris.map((uri) => formatRecordUri(parseRecordUri(uri)))).toEqual(recordUris)
  expect(vectors('aturi_syntax_invalid').filter(parseRecordUri)).toEqual([])
  for (const tid of vectors('tid_syntax_valid')) expect(tidFromInteger(tidToInteger(tid))).toBe(tid)
  expect(vectors('datetime_syntax_valid').filter((text) => parseDatetime(text) === undefined)).toEqual([])
})
