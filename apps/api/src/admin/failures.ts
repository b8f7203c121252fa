// Admin routes for dead letters, failed fetch requests, and each host's rate limit budget.

import { listFailedJobs, retryFailedJobs } from '@skyweir/fetch/jobs'
import type { IngestContext } from '@skyweir/indexer'
import { deleteDeadLetters, listDeadLetters, parkDeadLetters } from '@skyweir/indexer/unapplied'
import { limiterPrefix, readBudgets } from '@skyweir/network'
import { arrayOf } from '@skyweir/runtime'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parsed } from '../errors.ts'
import { parseBody, wholeNumber } from './body.ts'

const reason = z
  .string()
  .regex(/^[\w-]+$/)
  .optional()
const listing = z.object({ reason, limit: wholeNumber(1, 1000).default(50) })
const ids = arrayOf(z.int().min(0), { min: 1, max: 1000 }).optional()
const letters = z.strictObject({ ids, reason })
const someLetters = letters.refine((given) => given.ids ?? given.reason, 'expected "ids" or a "reason"')

export function failureRoutes(admin: FastifyInstance, { db, stream }: IngestContext): void {
  admin.get('/dead-letters', async ({ query }) => {
    const { limit, reason } = parsed(listing, query, 'the query')
    return { deadLetters: await listDeadLetters(db, { reason }, limit) }
  })
  admin.post('/dead-letters/retry', async ({ body }) => ({
    retried: await parkDeadLetters(db, parseBody(letters, body)),
  }))
  admin.delete('/dead-letters', async ({ body }) => ({
    deleted: await deleteDeadLetters(db, parseBody(someLetters, body)),
  }))

  admin.get('/jobs', async ({ query }) => ({
    failed: await listFailedJobs(db, parsed(listing, query, 'the query').limit),
  }))
  admin.post('/jobs/retry', async ({ body }) => ({
    retried: await retryFailedJobs(db, parseBody(z.strictObject({ ids }), body).ids ?? []),
  }))

  admin.get('/hosts', async () => ({ hosts: await readBudgets(stream.redis, limiterPrefix(stream)) }))
}
