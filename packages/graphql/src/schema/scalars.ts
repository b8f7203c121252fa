import { readDatetime } from '@skyweir/lexicons'
import { isMap } from '@skyweir/protocol'
import type { Kind as ScalarKind } from '@skyweir/query'
import {
  GraphQLBoolean,
  GraphQLError,
  GraphQLList,
  GraphQLNonNull,
  type GraphQLNullableType,
  GraphQLObjectType,
  GraphQLScalarType,
  GraphQLString,
} from 'graphql'
import type { Context } from '../execution.ts'

export const required = <T extends GraphQLNullableType>(type: T) => new GraphQLNonNull(type)
export const listOf = <T extends GraphQLNullableType>(type: T) => new GraphQLList(required(type))

/** A field or an argument that is a `String!`. */
export const text = { type: required(GraphQLString) }

function refuse(message: string): never {
  throw new GraphQLError(message)
}

export const Json = new GraphQLScalarType({ name: 'JSON', description: "Data in the protocol's JSON form." })

export const Long = new GraphQLScalarType({
  name: 'Long',
  description: "A lexicon's integer, which may not fit an Int.",
  parseValue: (value) => (Number.isSafeInteger(value) ? value : refuse('expected a whole number below 2^53')),
})

export const DateTime = new GraphQLScalarType({
  name: 'DateTime',
  description:
    'As its author wrote it, such as 2026-01-31T12:00:00Z. It compares as an instant, to the millisecond.',
  parseValue: (value) => readDatetime(value) ?? refuse('expected a datetime such as 2026-01-31T12:00:00Z'),
})

export const SCALARS: Record<ScalarKind, GraphQLScalarType> = {
  text: GraphQLString,
  integer: Long,
  boolean: GraphQLBoolean,
  datetime: DateTime,
}

type Value = Record<string, unknown>

export const Blob = new GraphQLObjectType<Value, Context>({
  name: 'Blob',
  description: "A file on its author's PDS.",
  fields: {
    cid: {
      type: GraphQLString,
      resolve: ({ ref, cid }, _args, { execution }) => execution.output(isMap(ref) ? ref.$link : cid),
    },
    mimeType: {
      type: GraphQLString,
      resolve: ({ mimeType }, _args, { execution }) => execution.output(mimeType),
    },
    size: { type: Long, resolve: ({ size }) => (Number.isSafeInteger(size) ? size : null) },
  },
})

export const UnknownMember = new GraphQLObjectType<Value, Context>({
  name: 'UnknownMember',
  description: 'A member of an open union that the lexicon does not list.',
  fields: {
    type: { type: GraphQLString, resolve: ({ $type }, _args, { execution }) => execution.output($type) },
    value: { type: required(Json), resolve: (value, _args, { execution }) => execution.output(value) },
  },
})
