import { State } from '@skyweir/bsky'
import type { Query } from '@skyweir/lexicons'
import { assertNesting } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Histogram } from 'prom-client'
import manifest from '../package.json' with { type: 'json' }
import { type Admitted, admit } from './admit.ts'
import { XrpcError } from './errors.ts'
import type { Call, Method } from './method.ts'
import { METHODS } from './methods/index.ts'
import { whyMissing } from './methods-table.ts'
import { Misses } from './misses.ts'
import type { Parts } from './parts.ts'

const MAX_BODY_BYTES = 256_000

type Route = { Params: { '*': string }; Querystring: Query }

export function xrpcRoute(server: FastifyInstance, parts: Parts): void {
  const { ingest, reads, primary, service, catalog } = parts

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
    // Before any body is read, so that nothing is spent on a request that will be turned away.
    async onRequest(request, reply) {
      const method = methodOf(request)
      const [kind, verb] = catalog.isProcedure(method.nsid) ? ['procedure', 'POST'] : ['query', 'GET']
      if (request.method.replace('HEAD', 'GET') !== verb) {
        throw new XrpcError(
          'InvalidRequest',
          `${method.nsid} is a ${kind}: use ${verb}, not ${request.method}`,
        )
      }
      admitted.set(request, await admit(parts, method, request, reply))
    },
    async handler(request, reply) {
      const { nsid, access, handle } = methodOf(request)
      const { viewer, onwardTo } = admitted.get(request) ?? {}
      const given =
        request.method === 'POST' ? inputOf(nsid, request.body) : catalog.parseParams(nsid, request.query)
      const labelers =
        access === 'public' ? undefined : await parts.acceptLabelers.negotiate(request, reply, viewer)
      const misses = new Misses(parts, request, reply)
      const reading = {
        get db() {
          return access === 'owner' || misses.hasFetched ? primary : reads
        },
        viewer,
        site: service.identity.site,
        labelers,
        fetchMissing: misses.fetch,
      }
      const call: Call = Object.assign(reading, {
        onwardTo,
        state: new State(reading),
        misses,
        parts,
        request,
        reply,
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
