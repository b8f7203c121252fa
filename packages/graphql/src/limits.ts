// The limits on a query, and the estimate of its cost before it runs.
import { assertNesting } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import {
  type DocumentNode,
  type FieldNode,
  GraphQLError,
  type GraphQLNamedType,
  type GraphQLSchema,
  getArgumentValues,
  getNamedType,
  getOperationAST,
  getVariableValues,
  isInterfaceType,
  isObjectType,
  Kind,
  parse,
  type SelectionSetNode,
  visit,
} from 'graphql'

export const LIMITS = {
  tokens: 2000,
  /** Kept low, since validation compares fields in pairs and so takes quadratic time. */
  fields: 300,
  depth: 12,
  cost: 50_000,
  /** The size of the text and JSON values in one response. */
  bytes: 20_000_000,
  pageSize: 100,
  defaultPageSize: 20,
}

/** A field costs 1 each time that it may be resolved. A field that runs a SQL query costs this much more. */
export const QUERY_COST = 10
/** So that one request can read the whole schema only a few times. */
const INTROSPECTION_COST = 10_000

export interface Estimate {
  cost: number
  /** For each field, the cost of resolving its selection set once. */
  weights: Map<FieldNode, number>
}

export function refusal(code: string, message: string): GraphQLError {
  return new GraphQLError(message, { extensions: { code } })
}

export function tooCostly(): GraphQLError {
  return refusal(
    'TooCostly',
    `The query costs more than the limit of ${LIMITS.cost}. Ask for smaller pages or fewer fields.`,
  )
}

/** Refuses deeply nested variables, which graphql-js would read recursively. */
export function assertShallow(json: unknown): void {
  try {
    assertNesting(json)
  } catch (error) {
    throw refusal('TooDeep', `The variables: ${describeError(error)}`)
  }
}

export function parseQuery(source: string): DocumentNode {
  const document = parse(source, { maxTokens: LIMITS.tokens })
  let fields = 0
  visit(document, { Field: () => void fields++ })
  if (fields > LIMITS.fields)
    throw refusal('TooLarge', `The query names ${fields} fields, and the limit is ${LIMITS.fields}.`)
  return document
}

/**
 * Estimates a valid query's cost, and throws if it is too deep or too costly. The walk stops at the cost
 * limit, so fragments that multiply each other cannot make the estimate itself slow.
 */
export function estimate(
  schema: GraphQLSchema,
  document: DocumentNode,
  operationName: string | null | undefined,
  given: Record<string, unknown> | null | undefined,
): Estimate {
  const found: Estimate = { cost: 0, weights: new Map() }
  const operation = getOperationAST(document, operationName)
  const { coerced: variables } = getVariableValues(schema, operation?.variableDefinitions ?? [], given ?? {})
  // The request is invalid, and execution will report why.
  if (!operation || !variables) return found
  const fragments = new Map(
    document.definitions
      .filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
      .map((node) => [node.name.value, node]),
  )
  const spend = (cost: number) => {
    found.cost += cost
    if (found.cost > LIMITS.cost) throw tooCostly()
  }

  // `times` is how often the selection may be resolved, and `size` is the page size if it is on a connection.
  // `type` is undefined within introspection, whose depth graphql-js limits itself.
  function walk(
    { selections }: SelectionSetNode,
    type: GraphQLNamedType | null | undefined,
    times: number,
    depth: number,
    size: number,
  ): void {
    for (const node of selections) {
      if (node.kind !== Kind.FIELD) {
        const fragment = node.kind === Kind.INLINE_FRAGMENT ? node : fragments.get(node.name.value)
        const narrowed =
          type && fragment?.typeCondition ? schema.getType(fragment.typeCondition.name.value) : type
        spend(1)
        if (fragment) walk(fragment.selectionSet, narrowed, times, depth, size)
        continue
      }
      if (type && depth > LIMITS.depth)
        throw refusal('TooDeep', `The query nests deeper than the limit of ${LIMITS.depth} fields.`)
      if (!type && node.alias) throw refusal('TooCostly', 'Aliases cannot be used within introspection.')
      const field =
        isObjectType(type) || isInterfaceType(type) ? type.getFields()[node.name.value] : undefined
      const own = node.name.value === '__schema' ? INTROSPECTION_COST : Number(field?.extensions.cost ?? 0)
      spend(times * (1 + own))
      if (!node.selectionSet) continue
      const { first, last } = field?.args.length ? getArgumentValues(field, node, variables) : {}
      const pageSize = Math.min(Math.max(Number(first ?? last ?? LIMITS.defaultPageSize), 1), LIMITS.pageSize)
      const each = field?.extensions.isPage ? times * size : times
      const before = found.cost
      walk(node.selectionSet, field && getNamedType(field.type), each, depth + 1, pageSize)
      found.weights.set(node, (found.cost - before) / each)
    }
  }
  const root = schema.getRootType(operation.operation)
  if (root) walk(operation.selectionSet, root, 1, 1, 1)
  return found
}
