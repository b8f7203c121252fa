// The route that serves every XRPC method: it admits the caller, validates the request, and builds the
// `Call`.
import { State } from '@skyweir/bsky'
import type { Method } from '@skyweir/bsky/xrpc'
import type { Query } from '@skyweir/lexicons'
import { assertNesting, XrpcError } from '@skyweir/protocol'
import type { QueryCall } from '@skyweir/query/methods'
import { describeError } from '@skyweir/runtime'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Histogram } from 'prom-client'
import manifest from '../package.json' with { type: 'json' }
import { type Admitted, admit } from './admit.ts'
import type { ApiContext } from './context.ts'
import { feedGenerators } from './feed-generator.ts'
import { METHODS, whyMissing } from './methods-table.ts'
import { CallMisses } from './misses.ts'

const MAX_BODY_BYTES = 256_000

type Route = { Params: { '*': string }; Querystring: Query }

export function xrpcRoute(server: FastifyInstance, api: ApiContext): void {
  const { ingest, reads, primary, service, catalog } = api

  const duration = new Histogram({
    name: 'skyweir_request_duration_seconds',
    help: 'XRPC requests, by method and status.',
    labelNames: ['method', 'status'],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [ingest.context.metrics],
  })
  const methods = new Map(METHODS.map((method) => [method.nsid, method]))
  const admitted = new WeakMap<FastifyRequest, Admitted>()

  const methodOf = ({ params: { '*': nsid } }: FastifyRequest<Route>): Method => {
    const method = methods.get(nsid)
    if (!method)
      throw new XrpcError('MethodNotImplemented', `Method Not Implemented: ${whyMissing(nsid)}`, 501)
    return method
  }
  const inputOf = (nsid: string, body: unknown) => {
    try {
      assertNesting(body)
      catalog.assertInput(nsid, body ?? null)
      return body
    } catch (error) {
      throw new XrpcError('InvalidRequest', describeError(error))
    }
  }

  server.get('/xrpc/_health', () => ({ status: 'ok', version: manifest.version }))
  server.all<Route>('/xrpc/*', {
    bodyLimit: MAX_BODY_BYTES,
    // Runs before the body is read, so that a refused request costs no parsing.
    async onRequest(request, reply) {
      const method = methodOf(request)
      const [kind, verb] = catalog.isProcedure(method.nsid) ? ['procedure', 'POST'] : ['query', 'GET']
      if (request.method.replace('HEAD', 'GET') !== verb) {
        throw new XrpcError(
          'InvalidRequest',
          `${method.nsid} is a ${kind}: use ${verb}, not ${request.method}`,
        )
      }
      admitted.set(request, await admit(api, method, request, reply))
    },
    async handler(request, reply) {
      const { nsid, access, handle } = methodOf(request)
      const { viewer, onwardTo } = admitted.get(request) ?? {}
      const given =
        request.method === 'POST' ? inputOf(nsid, request.body) : catalog.parseParams(nsid, request.query)
      const labelers =
        access === 'public' ? undefined : await api.acceptLabelers.negotiate(request, reply, viewer)
      const misses = new CallMisses(api, request, reply)
      const reading = {
        get db() {
          return access === 'owner' || misses.hasFetched ? primary : reads
        },
        viewer,
        site: service.identity.site,
        labelers,
        fetchMissing: misses.fetch,
      }
      const call: QueryCall = Object.assign(reading, {
        onwardTo,
        state: new State(reading),
        misses,
        primary,
        queries: api.queries,
        backlinks: api.backlinks,
        builtIn: api.builtIn,
        generators: feedGenerators(api, { request, reply, onwardTo }),
        ageRules: api.ageRules,
        trends: () => api.trends.forceFetch('tags'),
      })
      if (viewer) reply.header('cache-control', 'private')
      return reply.send(await handle(given as never, call as never))
    },
    async onResponse(request, reply) {
      const method = methods.get(request.params['*'])?.nsid ?? 'other'
      duration.observe({ method, status: reply.statusCode }, reply.elapsedTime / 1000)
    },
  })
}
