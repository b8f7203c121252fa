// The API role: HTTP and WebSocket routes for XRPC, GraphQL, media, subscriptions and administration.
//
// - XRPC methods live in the `bsky` and `query` packages. This app authenticates, limits and validates calls.
// - Every route under /admin needs the admin token, or a pass made from it.
// - Clients are not shown the message of an unexpected error.
import cors from '@fastify/cors'
import websocket from '@fastify/websocket'
import { trendingTags } from '@skyweir/bsky'
import { readAgeRules } from '@skyweir/bsky/xrpc'
import { ChangeFeed } from '@skyweir/changefeed'
import type { RequestPools } from '@skyweir/db'
import { OnDemand } from '@skyweir/fetch/on-demand'
import type { Ingest } from '@skyweir/indexer'
import { Backlinks } from '@skyweir/query'
import type { FastifyInstance } from 'fastify'
import { LRUCache } from 'lru-cache'
import { AcceptLabelers, CONTENT_LABELERS } from './accept-labelers.ts'
import { adminRoutes } from './admin/index.ts'
import type { ApiContext } from './context.ts'
import { Documents } from './documents.ts'
import { errorHandler } from './errors.ts'
import { graphqlRoutes } from './graphql/routes.ts'
import { mediaRoutes } from './media/routes.ts'
import { RATE_LIMIT_HEADERS, RateLimit } from './rate-limit.ts'
import { Service } from './service.ts'
import { subscribeRoutes } from './subscribe/route.ts'
import { xrpcRoute } from './xrpc.ts'

export type { Lookup } from './admin/lookup.ts'
export { makePass } from './admin/token.ts'
export type { Tracked } from './admin/track.ts'
export { methodsTable } from './methods-table.ts'

const TRENDS_MS = 30_000
/** Room for a subscriber to name 10,000 DIDs. */
const MAX_MESSAGE_BYTES = 1_000_000

export interface ApiOptions extends RequestPools {
  ingest: Ingest
  adminToken: string
}

/** Adds the AppView, GraphQL, the feed and the admin routes to a server. */
export async function serveApi(
  server: FastifyInstance,
  { ingest, reads, primary, queries, adminToken }: ApiOptions,
): Promise<void> {
  const { settings } = ingest.context
  const log = ingest.context.log.child({ role: 'api' })
  const ageRules = await readAgeRules(settings.AGE_ASSURANCE_FILE)
  const service = new Service(server, settings)
  const rateLimit = await RateLimit.open(ingest.context)
  server.addHook('onClose', () => rateLimit.close())
  const api: ApiContext = {
    ingest,
    reads,
    primary,
    queries,
    log,
    service,
    rateLimit,
    acceptLabelers: new AcceptLabelers(reads, ingest),
    documents: new Documents(ingest, reads),
    onDemand: new OnDemand(ingest),
    feed: new ChangeFeed(reads),
    catalog: ingest.registry.catalog,
    backlinks: new Backlinks(ingest.registry.builtIn.values()),
    trends: new LRUCache({ max: 1, ttl: TRENDS_MS, fetchMethod: () => trendingTags(reads) }),
    ageRules,
    builtIn: ingest.registry.builtIn,
    timeoutMs: settings.STATEMENT_TIMEOUT_MS,
  }

  await server.register(cors, {
    origin: '*',
    maxAge: 86_400,
    exposedHeaders: ['atproto-repo-rev', CONTENT_LABELERS, ...RATE_LIMIT_HEADERS],
  })
  await server.register(adminRoutes, { prefix: '/admin', api, token: adminToken })
  await server.register(websocket, { options: { maxPayload: MAX_MESSAGE_BYTES } })
  await server.register(graphqlRoutes, { api })
  await server.register(async (routes) => {
    routes.setErrorHandler(errorHandler(log))
    routes.get('/.well-known/did.json', (_request, reply) => service.document() ?? reply.callNotFound())
    xrpcRoute(routes, api)
    mediaRoutes(routes, api)
    subscribeRoutes(routes, api)
  })
}
