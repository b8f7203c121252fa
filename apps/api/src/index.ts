import cors from '@fastify/cors'
import { bskyCollections } from '@skyweir/bsky'
import { Catalog, type Query } from '@skyweir/lexicons'
import { describeError, type Log, type Settings } from '@skyweir/runtime'
import { type Database, Writer } from '@skyweir/store'
import type { FastifyInstance } from 'fastify'
import { Histogram, type Registry } from 'prom-client'
import { adminRoutes } from './admin/index.ts'
import { toXrpcError, XrpcError } from './errors.ts'
import { METHODS } from './methods/index.ts'
import { Misses } from './misses.ts'

export interface ApiOptions {
  db: Database
  log: Log
  metrics: Registry
  settings: Settings
  adminToken: string
}

/** Adds the XRPC methods and the admin routes to a server. */
export async function serveApi(server: FastifyInstance, options: ApiOptions): Promise<void> {
  const { db, log, metrics, adminToken } = options
  const misses = new Misses(options)
  const catalog = new Catalog()
  const duration = new Histogram({
    name: 'skyweir_request_duration_seconds',
    help: 'XRPC requests, by method and status.',
    labelNames: ['method', 'status'],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [metrics],
  })
  const methods = new Map(METHODS.map((method) => [method.nsid, method]))

  await server.register(cors, { origin: '*', maxAge: 86_400 })
  await server.register(adminRoutes, {
    prefix: '/admin',
    db,
    log,
    token: adminToken,
    writer: new Writer(db, bskyCollections(catalog)),
  })

  server.all<{ Params: { '*': string }; Querystring: Query }>('/xrpc/*', {
    // Before any body is read, so that what is wrong with the method is said first.
    async onRequest(request) {
      const nsid = request.params['*']
      if (!methods.has(nsid)) throw new XrpcError('MethodNotImplemented', 'Method Not Implemented', 501)
      if (request.method !== 'GET' && request.method !== 'HEAD') {
        throw new XrpcError('InvalidRequest', `${nsid} is a query: use GET, not ${request.method}`)
      }
    },
    handler(request) {
      const nsid = request.params['*']
      return methods.get(nsid)?.handle(catalog.parseParams(nsid, request.query) as never, db, misses)
    },
    errorHandler(cause, request, reply) {
      const { status, error, message } = toXrpcError(cause)
      if (status === 500 || status === 503)
        log.error({ url: request.url, error: describeError(cause) }, 'request failed')
      return reply.code(status).send({ error, message })
    },
    async onResponse(request, reply) {
      const method = methods.get(request.params['*'])?.nsid ?? 'other'
      duration.observe({ method, status: reply.statusCode }, reply.elapsedTime / 1000)
    },
  })
}
