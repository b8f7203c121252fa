import { FellBehind } from '@skyweir/changefeed'
import { isTimeout } from '@skyweir/db'
import { describeError, type Log } from '@skyweir/runtime'
import { GraphQLError } from 'graphql'
import { toXrpcError } from '../errors.ts'

const MAX_ERRORS = 10

/** The errors to send to a client: each message once, with the details of server faults hidden. */
export function presentErrors(errors: readonly unknown[], log: Log): GraphQLError[] {
  const shown = new Map<string, GraphQLError>()
  for (const error of new Map(
    errors.flatMap(unwrap).map((error) => [describeError(error), error]),
  ).values()) {
    const safe = present(error, log)
    if (shown.size < MAX_ERRORS) shown.set(safe.message, safe)
  }
  return [...shown.values()]
}

/** Mercurius wraps a query's validation errors in a single error. This returns the errors inside. */
function unwrap(error: unknown): unknown[] {
  const cause = (error instanceof GraphQLError && error.originalError) || error
  return cause instanceof Error &&
    'errors' in cause &&
    Array.isArray(cause.errors) &&
    !(cause instanceof AggregateError)
    ? cause.errors
    : [error]
}

function present(error: unknown, log: Log): GraphQLError {
  const located = error instanceof GraphQLError ? error : undefined
  const cause = located ? located.originalError : error
  if (located && (!cause || cause instanceof GraphQLError)) return located
  const { message, code } = describe(cause)
  if (code === 'InternalServerError')
    log.error({ path: located?.path, error: describeError(cause) }, 'a GraphQL query failed')
  return new GraphQLError(message, { nodes: located?.nodes, path: located?.path, extensions: { code } })
}

function describe(cause: unknown): { code: string; message: string } {
  if (isTimeout(cause))
    return { code: 'TooSlow', message: 'The query took too long. Narrow it, or have its fields indexed.' }
  if (cause instanceof FellBehind)
    return { code: 'FellBehind', message: `The subscription fell behind: ${cause.message}.` }
  if (cause instanceof Error && 'statusCode' in cause && Number(cause.statusCode) < 500)
    return { code: 'InvalidRequest', message: cause.message }
  const { error, message } = toXrpcError(cause)
  return { code: error, message }
}
