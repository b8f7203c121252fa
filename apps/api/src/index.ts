import cors from '@fastify/cors'
import { trendingTags } from '@skyweir/bsky'
import type { Ingest } from '@skyweir/indexer'
import { Catalog } from '@skyweir/lexicons'
import type { Database } from '@skyweir/store'
import type { FastifyInstance } from 'fastify'
import { LRUCache } from 'lru-cache'
import { adminRoutes } from './admin/index.ts'
import { Documents } from './documents.ts'
import { errorHandler } from './errors.ts'
import { mediaRoutes } from './media/routes.ts'
import type { Parts } from './parts.ts'
import { RATE_LIMIT_HEADERS, RateLimit } from './rate-limit.ts'
import { Service } from './service.ts'
import { xrpcRoute } from './xrpc.ts'

export { methodsTable } from './methods-table.ts'

const TRENDS_MS = 30_000

export interface ApiOptions {
  ingest: Ingest
  /** Pools for requests. `reads` may be of a replica. */
  reads: Database
  primary: Database
  adminToken: string
}

/** Adds the AppView and the admin routes to a server. */
export async function serveApi(
  server: FastifyInstance,
  { ingest, reads, primary, adminToken }: ApiOptions,
): Promise<void> {
  const { db, settings } = ingest.context
  const log = ingest.context.log.child({ role: 'api' })
  const service = new Service(server, settings)
  const rateLimit = await RateLimit.open(ingest.context)
  server.addHook('onClose', () => rateLimit.close())
  const parts: Parts = {
    ingest,
    reads,
    primary,
    log,
    service,
    rateLimit,
    documents: new Documents(ingest, reads),
    catalog: new Catalog(),
    trends: new LRUCache({ max: 1, ttl: TRENDS_MS, fetchMethod: () => trendingTags(reads) }),
  }

  await server.register(cors, {
    origin: '*',
    maxAge: 86_400,
    exposedHeaders: ['atproto-repo-rev', ...RATE_LIMIT_HEADERS],
  })
  await server.register(adminRoutes, { prefix: '/admin', db, log, token: adminToken, writer: ingest.writer })
  await server.register(async (routes) => {
    routes.setErrorHandler(errorHandler(log))
    routes.get('/.well-known/did.json', (_request, reply) => service.document() ?? reply.callNotFound())
    xrpcRoute(routes, parts)
    mediaRoutes(routes, parts)
  })
}
