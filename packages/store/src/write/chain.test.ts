import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { extendChain } from './chain.ts'

const rev = (n) => String(n).padStart(4, '0')

function chainOf(
  commits,
  link = (n) => ({ since: rev(n - 1), prevData: `tree ${n - 1}`, data: `tree ${n}` }),
) {
  const chain = []
  for (const n of commits) extendChain(chain, rev(n), link(n), { epoch: 1, seq: n, time: 0 })
  return chain
}

test('in any order and with any repeats, a segment starts at each commit whose predecessor is missing', () => {
  const property = fc.property(fc.array(fc.integer({ min: 1, max: 25 }), { maxLength: 60 }), (commits) => {
    const sorted = [...new Set(commits)].sort((a, b) => a - b)
    expect(chainOf(commits)).toEqual(chainOf(sorted))
    expect(chainOf(commits).map((segment) => segment.seq)).toEqual(
      sorted.filter((n) => !sorted.includes(n - 1)),
    )
  })
  fc.assert(property, { seed: 1 })
})

test('a commit follows only if its rev and its tree both do, where it gives them', () => {
  const segments = (second) =>
    chainOf([1, 2], (n) => (n === 1 ? { since: null, prevData: null, data: 'a' } : { data: 'b', ...second }))
      .length
  expect(segments({ since: rev(1), prevData: 'other' })).toBe(2)
  expect(segments({ since: rev(0), prevData: 'a' })).toBe(2)
  expect(segments({ since: null, prevData: null })).toBe(2)
  expect(segments({ since: rev(1), prevData: null })).toBe(1)
  expect(segments({ since: null, prevData: 'a' })).toBe(1)
})

test('a repo that never links stays small, and keeps its earliest gap', () => {
  const chain = chainOf(Array.from({ length: 1000 }, (_, i) => i * 2))
  expect([chain.length, chain[1].seq, chain.at(-1).rev]).toEqual([256, 2, '1998'])
})
