// Subscriptions, and queries too, by the graphql-transport-ws protocol.

import { assertShallow, type Context, Execution, estimate, parseQuery, refusal } from '@skyweir/graphql'
import type { FastifyInstance } from 'fastify'
import { validate } from 'graphql'
import { makeHandler } from 'graphql-ws/use/@fastify/websocket'
import type { ApiContext } from '../context.ts'
import { presentErrors } from './errors.ts'

const MAX_OPERATIONS = 20

export function socketRoute(server: FastifyInstance, api: ApiContext): void {
  const { log, rateLimit } = api
  const handler = makeHandler({
    async onSubscribe({ extra, subscriptions }, _id, { query, operationName, variables }) {
      try {
        await rateLimit.take(extra.request, undefined)
        if (Object.keys(subscriptions).length > MAX_OPERATIONS)
          throw refusal('TooCostly', `The limit is ${MAX_OPERATIONS} subscriptions on a socket.`)
        assertShallow(variables)
        const { schema } = server.graphql
        const document = parseQuery(query)
        const faults = validate(schema, document)
        if (faults.length > 0) return faults
        const contextValue: Context = {
          execution: new Execution(api, estimate(schema, document, operationName, variables)),
        }
        return { schema, document, operationName, variableValues: variables, contextValue }
      } catch (error) {
        return presentErrors([error], log)
      }
    },
    onNext: (_context, _id, _payload, _args, { data, errors }) => ({
      data,
      errors: errors && presentErrors(errors, log),
    }),
  })
  server.get('/graphql/ws', { websocket: true }, handler)
}
