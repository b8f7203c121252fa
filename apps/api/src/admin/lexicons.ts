import { fetchLexicons } from '@skyweir/fetch/lexicons'
import type { Ingest } from '@skyweir/indexer'
import { unpackLexicons } from '@skyweir/lexicons'
import { isNsid, notFound, XrpcError } from '@skyweir/protocol'
import { declareIndex, listLexicons, removeIndexedFields } from '@skyweir/registry'
import type { FastifyInstance } from 'fastify'

type Named = { Params: { nsid: string } }
type Indexed = { Params: { nsid: string; fields: string } }

export function lexiconRoutes(admin: FastifyInstance, ingest: Ingest): void {
  const { registry } = ingest
  const { db } = ingest.context

  admin.get('/lexicons', async () => ({ lexicons: await listLexicons(db) }))

  admin.post<{ Querystring: { nsid?: string | string[] } }>('/lexicons', async ({ query, body }) => {
    const nsids = [query.nsid ?? []].flat()
    const hasBody = Buffer.isBuffer(body) && body.length > 0
    if (!hasBody && nsids.length === 0)
      throw new XrpcError(
        'InvalidRequest',
        'Send a lexicon, an array of them or a ZIP, or name one with ?nsid=',
      )
    const files = hasBody ? unpackLexicons('the body', body) : []
    for (const nsid of nsids) files.push(...(await fetchLexicons(ingest, nsid)))
    return { lexicons: await registry.register(files) }
  })

  admin.get<Named>('/lexicons/:nsid', async ({ params: { nsid } }) => {
    await registry.refresh()
    const document = registry.catalog.document(nsid)
    if (!document) throw notFound(`${nsid} is not registered`)
    return document
  })

  admin.delete<Named>('/lexicons/:nsid', async ({ params: { nsid } }, reply) => {
    await registry.refresh()
    if (!registry.catalog.document(nsid)) throw notFound(`${nsid} is not registered`)
    await registry.remove([nsid])
    return reply.code(204).send()
  })

  admin.put<Indexed>('/lexicons/:nsid/indexes/:fields', async ({ params: { nsid, fields } }, reply) => {
    await declareIndex(db, registry, nsid, fields.split(','))
    return reply.code(202).send()
  })

  admin.delete<Indexed>('/lexicons/:nsid/indexes/:fields', async ({ params: { nsid, fields } }, reply) => {
    const isRemoved =
      isNsid(nsid) && !fields.includes('\0') && (await removeIndexedFields(db, nsid, fields.split(',')))
    if (!isRemoved) throw notFound(`${nsid} has no index on ${fields}`)
    return reply.code(204).send()
  })
}
