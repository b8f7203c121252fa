import { assertShallow, buildSchema, Execution, estimate, parseQuery, refusal } from '@skyweir/graphql'
import { repeat } from '@skyweir/runtime'
import type { FastifyInstance } from 'fastify'
import { GraphQLError, getOperationAST } from 'graphql'
import mercurius from 'mercurius'
import type { ApiContext } from '../context.ts'
import { toXrpcError } from '../errors.ts'
import { presentErrors } from './errors.ts'
import { graphiqlRoutes } from './graphiql.ts'
import { socketRoute } from './socket.ts'

const MAX_BODY_BYTES = 256_000
const REGISTRY_POLL_MS = 1000

export async function graphqlRoutes(server: FastifyInstance, { api }: { api: ApiContext }): Promise<void> {
  const { log, rateLimit } = api
  const { registry } = api.ingest
  let { catalog } = api
  graphiqlRoutes(server)
  server.addHook('onRequest', async (request, reply) => {
    if (request.routeOptions.url?.startsWith('/graphiql')) return
    // A browser that opens the address is shown the editor.
    if (
      request.method === 'GET' &&
      request.url === '/graphql' &&
      request.headers.accept?.includes('text/html')
    )
      return reply.redirect('graphiql')
    await rateLimit.take(request, reply)
  })
  server.addHook('preValidation', async ({ body }) => assertShallow(body))
  await server.register(mercurius, {
    schema: buildSchema(catalog),
    // Mercurius's query cache has no limit on bytes, and would go stale when the lexicons change.
    cache: false,
    additionalRouteOptions: { bodyLimit: MAX_BODY_BYTES },
    errorFormatter: ({ data, errors }) => ({
      statusCode: 200,
      response: { data, errors: presentErrors(errors, log) },
    }),
    async errorHandler(error, _request, reply) {
      const errors = presentErrors([error], log)
      const isOfQuery = error instanceof GraphQLError || (error.statusCode ?? 500) < 500
      const status = isOfQuery ? (error.statusCode ?? 400) : toXrpcError(error).status
      await reply.code(status).send({ errors })
    },
  })
  // Parse first, with our limits. Mercurius would read an unparsable query as a JSON syntax tree of any size.
  server.graphql.addHook('preParsing', async (_schema, source) => void parseQuery(source))
  server.graphql.addHook('preExecution', async (schema, document, context, variables) => {
    const { body, query } = context.reply.request as {
      body?: { operationName?: string }
      query: { operationName?: string }
    }
    const operationName = (body ?? query).operationName
    if (getOperationAST(document, operationName)?.operation === 'subscription')
      throw refusal('InvalidRequest', 'Subscriptions are served over WebSocket, at /graphql/ws.')
    Object.assign(context, {
      execution: new Execution(api, estimate(schema, document, operationName, variables)),
    })
  })
  socketRoute(server, api)

  const follow = async () => {
    await registry.refresh()
    if (catalog !== registry.catalog) {
      const schema = buildSchema(registry.catalog)
      catalog = registry.catalog
      server.graphql.replaceSchema(schema)
    }
    return REGISTRY_POLL_MS
  }
  // Load the registered lexicons before the first request. If that fails, the loop below retries and logs
  // why.
  await follow().catch(() => {})
  const closing = new AbortController()
  const following = repeat({ doing: 'reading the lexicons', log, signal: closing.signal }, follow)
  server.addHook('onClose', () => {
    closing.abort()
    return following
  })
}
