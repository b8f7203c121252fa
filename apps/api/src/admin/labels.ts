import { storableText } from '@skyweir/db'
import {
  describeLabelers,
  findSimilar,
  followLabeler,
  listTakedowns,
  phashOf,
  takeDown,
  takedownTarget,
  undoTakedown,
  unfollowLabeler,
} from '@skyweir/labels'
import { hashImage } from '@skyweir/media'
import { isBlobCid, notFound, XrpcError } from '@skyweir/protocol'
import { describeError, labelerAddress } from '@skyweir/runtime'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { ApiContext } from '../context.ts'
import { parsed } from '../errors.ts'
import { parseBody, wholeNumber } from './body.ts'

const MAX_REASON_LENGTH = 1000
const TAKEDOWNS_PAGE = 1000

const labeler = z.strictObject({ labeler: labelerAddress, isDefault: z.boolean().default(true) })
const takedown = z.strictObject({ subject: z.string(), reason: z.string().max(MAX_REASON_LENGTH).optional() })
const page = z.object({ after: z.string().default('') })
const similar = z.object({
  phash: z
    .string()
    .regex(/^[0-9a-f]{16}$/i, 'expected 16 hex digits')
    .optional(),
  cid: z.string().refine(isBlobCid, "expected a blob's CID").optional(),
  distance: wholeNumber(0, 64).default(10),
  limit: wholeNumber(1, 1000).default(50),
})

export function labelRoutes(admin: FastifyInstance, { ingest, acceptLabelers }: ApiContext): void {
  const { db, settings } = ingest.context

  const labelers = async () => {
    acceptLabelers.forget()
    return {
      labelers: await describeLabelers(db),
    }
  }
  admin.get('/labelers', labelers)
  admin.put('/labelers', async ({ body }) => {
    const given = parseBody(labeler, body)
    await followLabeler(db, given.labeler, given.isDefault)
    return labelers()
  })
  admin.delete('/labelers', async ({ body }) => {
    if (!(await unfollowLabeler(db, parseBody(labeler, body).labeler)))
      throw notFound('That labeler is not followed')
    return labelers()
  })

  admin.get('/takedowns', async ({ query }) => ({
    takedowns: await listTakedowns(
      db,
      storableText(parsed(page, query, 'the query').after, Infinity),
      TAKEDOWNS_PAGE,
    ),
  }))
  admin.put('/takedowns', async ({ body }) => {
    const { subject, reason } = parseBody(takedown, body)
    await takeDown(db, takedownTarget(subject), reason && storableText(reason, MAX_REASON_LENGTH))
    acceptLabelers.forget()
    return { subject, takenDown: true }
  })
  admin.delete('/takedowns', async ({ body }) => {
    const { subject } = parseBody(takedown, body)
    if (!(await undoTakedown(db, takedownTarget(subject))))
      throw notFound('The operator has not taken that down')
    acceptLabelers.forget()
    return { subject, takenDown: false }
  })

  async function hashOf({ phash, cid }: z.infer<typeof similar>, body: unknown): Promise<string> {
    if (Buffer.isBuffer(body)) {
      const hashed = await hashImage(body, settings.BLOB_MAX_PIXELS).catch((error) => {
        throw new XrpcError('InvalidRequest', `The image cannot be read: ${describeError(error)}`)
      })
      return hashed.phash
    }
    if (phash) return phash.toLowerCase()
    if (!cid) throw new XrpcError('InvalidRequest', 'Give a phash or a cid, or POST an image')
    return (await phashOf(db, cid)) ?? Promise.reject(notFound('That blob has no perceptual hash'))
  }
  admin.route({
    method: ['GET', 'POST'],
    url: '/blobs/similar',
    async handler({ query, body }) {
      const given = parsed(similar, query, 'the query')
      const phash = await hashOf(given, body)
      return { phash, blobs: await findSimilar(db, phash, given.distance, given.limit) }
    },
  })
}
