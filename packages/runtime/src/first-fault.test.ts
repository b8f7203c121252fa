import { expect, test, vi } from 'vitest'
import { z } from 'zod'
import { arrayOf, recordOf } from './first-fault.ts'

test('nothing after the first wrong item is looked at, and the fault has its whole path', () => {
  const isGood = vi.fn((word) => word === 'good')
  const word = z.string().refine(isGood, 'expected "good"')
  const schema = recordOf(z.string().max(3, 'too long'), arrayOf(word, { max: 1000 }))
  const faults = (given) => schema.safeParse(given).error.issues.map(({ path, message }) => [path, message])

  expect(faults({ a: ['good'], b: ['good', ...Array(900).fill('bad')], c: ['bad'] })).toEqual([
    [['b', 1], 'expected "good"'],
  ])
  expect(faults({ a: Array(1001).fill('bad') })).toEqual([[['a'], expect.stringContaining('<=1000')]])
  expect(faults({ long: ['bad'], longer: [] })).toEqual([[['long'], 'too long']])
  expect(isGood).toHaveBeenCalledTimes(3)
  expect(faults([])).toHaveLength(1)
  expect(schema.parse({ a: ['good'], b: [] })).toEqual({ a: ['good'], b: [] })
})
