import type { IngestContext } from '@skyweir/indexer'
import { chooseSource, controlSource, moveSource, readSources, SOURCE_ACTIONS } from '@skyweir/source'
import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { parseBody } from './body.ts'

const named = z.strictObject({ url: z.string().optional() })
const moved = named.extend({
  cursor: z.union([z.int().min(0), z.enum(['live', 'keep'])], 'expected a whole number, "live" or "keep"'),
})

export function sourceRoutes(admin: FastifyInstance, context: IngestContext): void {
  const list = async () => ({ sources: await readSources(context) })
  admin.get('/sources', list)

  for (const action of SOURCE_ACTIONS) {
    admin.post(`/sources/${action}`, async ({ body }) => {
      const { url } = parseBody(named, body)
      await controlSource(context, await chooseSource(context, url), action)
      return list()
    })
  }

  admin.post('/sources/cursor', async ({ body }) => {
    const { url, cursor } = parseBody(moved, body)
    await moveSource(context.db, await chooseSource(context, url), cursor)
    return list()
  })
}
