// Relay's cursor connections.
import { BadRequest, type Page, type Window } from '@skyweir/query'
import {
  GraphQLBoolean,
  type GraphQLFieldConfig,
  GraphQLInt,
  type GraphQLInterfaceType,
  GraphQLObjectType,
  GraphQLString,
} from 'graphql'
import type { Context } from '../execution.ts'
import { LIMITS, QUERY_COST } from '../limits.ts'
import { Long, listOf, required } from './scalars.ts'

export interface PageArgs {
  first?: number | null
  after?: string | null
  last?: number | null
  before?: string | null
}

export const PAGE_ARGS = {
  first: {
    type: GraphQLInt,
    description: `${LIMITS.defaultPageSize} by default, and ${LIMITS.pageSize} at most.`,
  },
  after: { type: GraphQLString },
  last: { type: GraphQLInt },
  before: { type: GraphQLString },
}

/** Neither the page nor the total is read until it is asked for. */
export class Connection {
  readonly window: Window
  private readonly source: { page(window: Window): Promise<Page>; total(): Promise<number> }
  private paging: Promise<Page> | undefined
  private counting: Promise<number> | undefined

  constructor({ first, after, last, before }: PageArgs, source: Connection['source']) {
    const backward = (last ?? before ?? undefined) !== undefined
    if (backward && (first ?? after ?? undefined) !== undefined)
      throw new BadRequest('first and after cannot be mixed with last and before')
    const limit = first ?? last ?? LIMITS.defaultPageSize
    if (limit < 0 || limit > LIMITS.pageSize)
      throw new BadRequest(`${backward ? 'last' : 'first'} must be from 0 to ${LIMITS.pageSize}`)
    this.window = { limit, cursor: after || before || undefined, backward }
    this.source = source
  }

  page(): Promise<Page> {
    this.paging ??= this.source.page(this.window)
    return this.paging
  }

  total(): Promise<number> {
    this.counting ??= this.source.total()
    return this.counting
  }
}

export const PageInfo = new GraphQLObjectType({
  name: 'PageInfo',
  fields: {
    hasNextPage: { type: required(GraphQLBoolean) },
    hasPreviousPage: { type: required(GraphQLBoolean) },
    startCursor: { type: GraphQLString },
    endCursor: { type: GraphQLString },
  },
})

async function pageInfo(connection: Connection) {
  const { backward, cursor } = connection.window
  const { edges, next } = await connection.page()
  const [hasMore, hasBehind] = [next !== undefined, cursor !== undefined]
  // Prefer `next` to the last edge's cursor: the page's last rows may have been filtered out after the query.
  return {
    hasNextPage: backward ? hasBehind : hasMore,
    hasPreviousPage: backward ? hasMore : hasBehind,
    startCursor: (backward && next) || edges[0]?.cursor,
    endCursor: (!backward && next) || edges.at(-1)?.cursor,
  }
}

export function connectionType(
  node: GraphQLObjectType | GraphQLInterfaceType,
  name: (wanted: string) => string,
): GraphQLObjectType<Connection, Context> {
  const edge = new GraphQLObjectType<Page['edges'][number]>({
    name: name(`${node.name}Edge`),
    fields: {
      cursor: { type: required(GraphQLString) },
      node: { type: required(node), resolve: ({ record }) => record },
    },
  })
  const fields: Record<string, GraphQLFieldConfig<Connection, Context>> = {
    edges: {
      type: required(listOf(edge)),
      extensions: { isPage: true },
      resolve: async (connection) => (await connection.page()).edges,
    },
    nodes: {
      type: required(listOf(node)),
      extensions: { isPage: true },
      resolve: async (connection) => (await connection.page()).edges.map(({ record }) => record),
    },
    pageInfo: { type: required(PageInfo), resolve: pageInfo },
    totalCount: {
      type: required(Long),
      extensions: { cost: QUERY_COST },
      resolve: (connection) => connection.total(),
    },
  }
  return new GraphQLObjectType({ name: name(`${node.name}Connection`), fields })
}
