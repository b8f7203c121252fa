import type { Ingest } from '@skyweir/indexer'
import { notFound, XrpcError } from '@skyweir/protocol'
import { accountName, describeError } from '@skyweir/runtime'
import { addViewers, describeViewers, removeViewers, resolveViewer } from '@skyweir/scope'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parseBody } from './body.ts'

const named = z.strictObject({
  viewer: z
    .string('expected a handle or a DID')
    .refine((name) => accountName.safeParse(name).success, 'expected a handle or a DID')
    .pipe(accountName),
})

export function viewerRoutes(admin: FastifyInstance, { context: { db }, directory }: Ingest): void {
  admin.get('/viewers', () => describeViewers(db))

  admin.put('/viewers', async ({ body }) => {
    const { viewer } = parseBody(named, body)
    const did = await resolveViewer(directory, viewer).catch((error) => {
      throw new XrpcError('InvalidRequest', `${viewer}: ${describeError(error)}`)
    })
    await addViewers(db, [did])
    return describeViewers(db)
  })

  admin.delete('/viewers', async ({ body }) => {
    const [unknown] = await removeViewers(db, [parseBody(named, body).viewer])
    if (unknown) throw notFound(`${unknown} is not a viewer`)
    return describeViewers(db)
  })
}
