// Builds the GraphQL schema from a catalog of lexicons. It is rebuilt whenever the registry changes.

import { requireLinkSubject } from '@skyweir/bsky/xrpc'
import type { Catalog } from '@skyweir/lexicons'
import { isNsid } from '@skyweir/protocol'
import { BadRequest, countRecords, pageRecords, type RecordQuery, Search } from '@skyweir/query'
import type { StoredRecord } from '@skyweir/store'
import { GraphQLObjectType, GraphQLSchema, GraphQLString, specifiedScalarTypes } from 'graphql'
import { type Execution, isTyped } from '../execution.ts'
import { QUERY_COST } from '../limits.ts'
import { Connection, connectionType, PAGE_ARGS, type PageArgs, PageInfo } from './connection.ts'
import { camelCase, Names } from './names.ts'
import { BacklinkCount, Records } from './records.ts'
import { Blob, DateTime, Json, Long, required, text, UnknownMember } from './scalars.ts'
import { Action, subscriptionField } from './subscriptions.ts'
import type { Fields } from './values.ts'
import { AnyWhere, assertText, FILTER_TYPES, Inputs, SortDirection, toConditions } from './where.ts'

interface ListArgs extends PageArgs {
  where?: object | null
  sortBy?: RecordQuery['sortBy'] | null
  sortDirection?: 'ASC' | 'DESC' | null
}

const OWN_TYPES = [
  ...specifiedScalarTypes,
  ...FILTER_TYPES,
  Action,
  BacklinkCount,
  Blob,
  DateTime,
  Json,
  Long,
  PageInfo,
  UnknownMember,
]
const sortDirection = { type: SortDirection, defaultValue: 'DESC' }
const extensions = { cost: QUERY_COST }

export function buildSchema(catalog: Catalog): GraphQLSchema {
  const typeNames = new Names(['Query', 'Subscription', ...OWN_TYPES.map(({ name }) => name)])
  const name = (wanted: string) => typeNames.take(wanted)
  const records = new Records(catalog, typeNames)
  const inputs = new Inputs(catalog, typeNames)
  const query = untypedQueries(catalog, records, connectionType(records.anyRecord, name))
  const subscription: Fields<unknown> = {
    records: subscriptionField(
      name('AnyRecordEvent'),
      records.anyRecord,
      { collection: text, where: { type: AnyWhere } },
      (args: ListArgs & { collection: string }) => ({
        nsid: requireNsid(args.collection),
        conditions: toConditions(AnyWhere, args.where),
        admits: () => true,
      }),
    ),
  }
  const fieldNames = new Names(Object.keys(query))
  const admits = (record: StoredRecord) => isTyped(catalog, record)
  for (const { nsid, def, type, names } of records.typed.values()) {
    const field = fieldNames.take(camelCase(nsid))
    const where = { type: inputs.where(type.name, def.record, names) }
    const watch = (args: ListArgs) => ({ nsid, conditions: toConditions(where.type, args.where), admits })
    query[field] = {
      type: required(connectionType(type, name)),
      description: `The valid records of ${nsid}.`,
      args: {
        where,
        sortBy: { type: inputs.sortBy(type.name, def.record, names) },
        sortDirection,
        ...PAGE_ARGS,
      },
      extensions,
      resolve: (_root, args: ListArgs, { execution }) => listed(execution, watch(args), args),
    }
    subscription[field] = subscriptionField(name(`${type.name}Event`), type, { where }, watch)
  }
  return new GraphQLSchema({
    query: new GraphQLObjectType({ name: 'Query', fields: query }),
    subscription: new GraphQLObjectType({ name: 'Subscription', fields: subscription }),
  })
}

function untypedQueries(catalog: Catalog, records: Records, connection: GraphQLObjectType): Fields<unknown> {
  return {
    record: {
      type: records.record,
      args: { uri: text },
      extensions,
      resolve: (_root, { uri }: { uri: string }, { execution }) => execution.record(uri),
    },
    records: {
      type: required(connection),
      description: 'Any collection, with a lexicon or without, by the time of indexing.',
      args: { collection: text, where: { type: AnyWhere }, sortDirection, ...PAGE_ARGS },
      extensions,
      resolve: (_root, args: ListArgs & { collection: string }, { execution }) =>
        listed(
          execution,
          { nsid: requireNsid(args.collection), conditions: toConditions(AnyWhere, args.where) },
          args,
        ),
    },
    search: {
      type: required(connection),
      description: 'The valid records that have every one of these words, newest first.',
      args: { query: text, collection: { type: GraphQLString }, ...PAGE_ARGS },
      extensions,
      resolve(_root, args: PageArgs & { query: string; collection?: string | null }, { execution }) {
        const nsid = args.collection ?? undefined
        if (nsid !== undefined && !catalog.record(nsid))
          throw new BadRequest('collection must be one whose lexicon is registered')
        const search = new Search(catalog, args.query, nsid)
        return new Connection(args, {
          page: (window) => execution.query((db) => search.page(db, window)),
          total: () => execution.query((db) => search.count(db)),
        })
      },
    },
    ...records.backlinkFields(
      { subject: { ...text, description: 'A DID, an AT URI or a web address.' } },
      (_root, { subject }: { subject: string }, { execution }) => {
        assertText('subject', subject)
        return execution.query((db) => requireLinkSubject({ db }, subject))
      },
    ),
  }
}

/** A connection over one collection. With `admits`, it lists only valid records that pass that test. */
function listed(
  execution: Execution,
  {
    nsid,
    conditions,
    admits,
  }: Pick<RecordQuery, 'nsid' | 'conditions'> & { admits?: (record: StoredRecord) => boolean },
  args: ListArgs,
): Connection {
  const query: RecordQuery = {
    nsid,
    conditions,
    edgeTo: execution.sources.builtIn.get(nsid)?.edgeTo,
    validOnly: admits !== undefined,
    sortBy: args.sortBy ?? 'indexedAt',
    descending: args.sortDirection !== 'ASC',
  }
  return new Connection(args, {
    async page(window) {
      const { edges, next } = await execution.query((db) => pageRecords(db, query, window))
      return { edges: edges.filter(({ record }) => admits?.(record) ?? true), next }
    },
    total: () => execution.query((db) => countRecords(db, query)),
  })
}

function requireNsid(collection: string): string {
  if (!isNsid(collection)) throw new BadRequest('collection must be an NSID')
  return collection
}
