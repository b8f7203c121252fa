import { decode, encode } from '@atcute/cbor'
import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { fixtureJson, fixtureTest } from '../../../../test/support/fixtures.ts'
import { nestedArrays, rawRecord } from '../../../../test/support/frames.ts'
import { decodeRecord, encodeRecord, recordCid } from '../record.ts'
import { Refusal } from '../refusal.ts'

const { map } = fc.letrec((tie) => ({
  map: fc.dictionary(
    fc.string({ unit: 'binary', maxLength: 30 }).filter((key) => !key.startsWith('$')),
    tie('value'),
    { maxKeys: 5, noNullPrototype: true },
  ),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.maxSafeInteger(),
    fc.nat(300),
    fc.string({ unit: 'binary' }),
    fc.constantFrom(true, false, null, { $link: recordCid({}) }, { $bytes: 'AAEC' }),
    fc.array(tie('value'), { maxLength: 5 }),
    tie('map'),
  ),
}))

test('it decodes what @atcute/cbor encodes', () => {
  fc.assert(
    fc.property(map, (value) => void expect(decodeRecord(encode(value))).toEqual(value)),
    { seed: 1, numRuns: 500 },
  )
})

test('damaged input is refused, or else means what it does to @atcute/cbor and encodes to the same bytes', () => {
  const outcomes = new Set()
  const property = fc.property(map, fc.nat(), fc.nat(255), (value, at, byte) => {
    const bytes = Buffer.from(encode(value))
    bytes[at % bytes.length] = byte
    let decoded
    try {
      decoded = decodeRecord(bytes)
    } catch (error) {
      outcomes.add('refused')
      return void expect(error).toBeInstanceOf(Refusal)
    }
    outcomes.add('decoded')
    expect(decoded).toEqual(JSON.parse(JSON.stringify(decode(bytes))))
    expect(Buffer.from(encode(decoded))).toEqual(bytes)
  })
  fc.assert(property, { seed: 2, numRuns: 3000 })
  expect(outcomes.size).toBe(2)
})

test.each([
  ['a whole float', rawRecord('t', [0xf9, 0x3c, 0]), /floats/],
  ['undefined', rawRecord('t', [0xf7]), /simple value/],
  ['a long form of a small number', rawRecord('t', [0x18, 1]), /shortest/],
  ['an integer of 2^53', rawRecord('t', [0x1b, 0, 0x20, 0, 0, 0, 0, 0, 0]), /53 bits/],
  ['an indefinite array', rawRecord('t', [0x9f, 0xff]), /indefinite/],
  ['an array longer than the input', rawRecord('t', [0x9a, 0xff, 0xff, 0xff, 0xff]), /end of input/],
  ['another tag', rawRecord('t', [0xc1, 0]), /tag 1/],
  ['a repeated key', Buffer.from('a2616101616102', 'hex'), /repeated/],
  ['keys out of order', Buffer.from('a2616201616102', 'hex'), /order/],
  ['trailing bytes', Buffer.from('a000', 'hex'), /follow/],
  ['a map that JSON would take for a link', rawRecord('t', [0xa1], encode('$link'), [1]), /reserved/],
  ['129 levels', rawRecord('t', nestedArrays(128)), /128 levels/],
])('%s is refused', (_name, bytes, message) => {
  expect(() => decodeRecord(bytes)).toThrow(message)
})

test('"__proto__" is a key like any other', () => {
  const value = decodeRecord(
    Buffer.concat([Buffer.of(0xa1), encode('__proto__'), encode({ link: { $link: recordCid({}) } })]),
  )
  expect(JSON.stringify(value)).toBe(`{"__proto__":{"link":{"$link":"${recordCid({})}"}}}`)
  expect(value.link).toBeUndefined()
})

fixtureTest('the interop data model vectors pass', () => {
  for (const { json, cbor_base64, cid } of fixtureJson('interop/data-model/data-model-fixtures.json')) {
    expect(decodeRecord(Buffer.from(cbor_base64, 'base64'))).toEqual(json)
    expect(recordCid(json)).toBe(cid)
  }
  for (const { json } of fixtureJson('interop/data-model/data-model-valid.json')) {
    expect(decodeRecord(encodeRecord(json))).toEqual(json)
  }
  for (const { json, note } of fixtureJson('interop/data-model/data-model-invalid.json')) {
    expect(() => decodeRecord(encodeRecord(json)), note).toThrow(Refusal)
  }
})
