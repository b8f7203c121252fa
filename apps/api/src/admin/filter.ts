import type { Database } from '@skyweir/db'
import { isDid, XrpcError } from '@skyweir/protocol'
import { arrayOf, COLLECTION_PATTERN, recordOf } from '@skyweir/runtime'
import { readFilterRules, updateFilter } from '@skyweir/scope'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parseBody } from './body.ts'

const MAX_PATTERNS = 1000
const MAX_DIDS = 10_000

const setChange = z
  .union(
    [arrayOf(z.string()), recordOf(z.string(), z.boolean())],
    'expected an array, or {"item": true or false}',
  )
  .optional()
const patch = z.strictObject({
  mode: z.enum(['full', 'filter']).optional(),
  signals: setChange,
  collections: setChange,
  excludes: setChange,
})

export function filterRoutes(admin: FastifyInstance, db: Database): void {
  admin.get('/filter', () => readFilterRules(db))

  admin.patch('/filter', async (request) => {
    const given = parseBody(patch, request.body)
    return updateFilter(db, (rules) => ({
      mode: given.mode ?? rules.mode,
      signals: changed('signals', rules.signals, given.signals),
      collections: changed('collections', rules.collections, given.collections),
      excludes: changed('excludes', rules.excludes, given.excludes),
    }))
  })
}

/** An array replaces the set. An object edits it: `{"a": true, "b": false}` adds `a` and removes `b`. */
function changed(name: string, current: string[], change: z.infer<typeof setChange>): string[] {
  if (!change) return current
  const named = Array.isArray(change) ? change : Object.keys(change)
  const takesDids = name === 'excludes'
  const bad = named.find((item) => !COLLECTION_PATTERN.test(item) && !(takesDids && isDid(item)))
  if (bad !== undefined)
    throw new XrpcError(
      'InvalidRequest',
      `${name}: "${bad.slice(0, 400)}" is neither an NSID nor a prefix that ends in .*${takesDids ? ', nor a DID' : ''}`,
    )
  const set = new Set(
    Array.isArray(change) ? change : [...current, ...named].filter((pattern) => change[pattern] !== false),
  )
  const dids = [...set].filter(isDid).length
  if (dids > MAX_DIDS) throw new XrpcError('InvalidRequest', `${name}: more than ${MAX_DIDS} DIDs`)
  if (set.size - dids > MAX_PATTERNS)
    throw new XrpcError('InvalidRequest', `${name}: more than ${MAX_PATTERNS} patterns`)
  return [...set].sort()
}
