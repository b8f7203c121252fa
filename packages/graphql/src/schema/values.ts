// The GraphQL types of the values inside records.
import { type Catalog, type Field, fullRef, type ObjectDef } from '@skyweir/lexicons'
import { isMap } from '@skyweir/protocol'
import { kindOf } from '@skyweir/query'
import {
  type GraphQLFieldConfig,
  type GraphQLInterfaceType,
  GraphQLList,
  type GraphQLNullableType,
  GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  GraphQLString,
  GraphQLUnionType,
} from 'graphql'
import type { Context, Execution } from '../execution.ts'
import { Names, pascalCase } from './names.ts'
import { Blob, Json, listOf, required, SCALARS, UnknownMember } from './scalars.ts'

const STRONG_REF = 'com.atproto.repo.strongRef'

type Value = Record<string, unknown>
export type Fields<Source> = Record<string, GraphQLFieldConfig<Source, Context>>

interface Shape {
  type: GraphQLOutputType & GraphQLNullableType
  present(value: unknown, execution: Execution, info: GraphQLResolveInfo): unknown
}

const asItIs: Shape['present'] = (value, execution) => execution.output(value)
const inParts: Shape['present'] = (value) => value

export class Values {
  private readonly catalog: Catalog
  private readonly typeNames: Names
  private readonly record: GraphQLInterfaceType
  private readonly shapes = new Map<Field, Shape>()

  /** `record` is what a reference resolves to. */
  constructor(catalog: Catalog, typeNames: Names, record: GraphQLInterfaceType) {
    this.catalog = catalog
    this.typeNames = typeNames
    this.record = record
  }

  /** A GraphQL field for each property. A strong ref or an AT URI also gets a join, such as `subjectResolved`. */
  fields<Source>(
    typeName: string,
    def: ObjectDef,
    names: Map<string, string>,
    taken: Names,
    contentOf: (source: Source) => Value,
  ): Fields<Source> {
    const fields: Fields<Source> = {}
    for (const [property, field] of Object.entries(def.properties ?? {})) {
      const name = names.get(property) ?? property
      const read = (source: Source) =>
        Object.hasOwn(contentOf(source), property) ? (contentOf(source)[property] ?? undefined) : undefined
      const { type, present } = this.shape(typeName + pascalCase(property), field)
      const target = this.catalog.concrete(field)
      // The validator accepts a record that omits a required field with a default, so that field must be
      // nullable.
      const isRequired =
        def.required?.includes(property) &&
        !def.nullable?.includes(property) &&
        !(target && 'default' in target)
      fields[name] = {
        type: isRequired ? required(type) : type,
        description: field.description,
        resolve(source, _args, { execution }, info) {
          const value = read(source)
          return value === undefined ? null : present(value, execution, info)
        },
      }
      const join = this.join(field, read)
      if (join) fields[taken.take(`${name}Resolved`)] = join
    }
    return fields
  }

  private join<Source>(
    field: Field,
    read: (source: Source) => unknown,
  ): GraphQLFieldConfig<Source, Context> | undefined {
    const target = this.catalog.concrete(field)
    const item = target?.type === 'array' ? target.items : field
    const text = this.catalog.concrete(item)
    if (
      !(item.type === 'ref' && item.ref === STRONG_REF) &&
      !(text?.type === 'string' && text.format === 'at-uri')
    )
      return undefined
    return {
      type: target?.type === 'array' ? new GraphQLList(this.record) : this.record,
      description: 'What it refers to, as that is now. Null if it is not in the index.',
      resolve(source, _args, { execution }, info) {
        const load = (ref: unknown) => execution.record(String(isMap(ref) ? ref.uri : ref))
        const value = read(source)
        if (!Array.isArray(value)) return value === undefined ? null : load(value)
        execution.spendOnItems(value.length, info)
        return value.map(load)
      },
    }
  }

  /** `within` lists the enclosing arrays. An array that contains itself has no GraphQL type, and becomes JSON. */
  private shape(name: string, given: Field, within: Field[] = []): Shape {
    const field = this.catalog.concrete(given)
    if (!field || within.includes(field)) return { type: Json, present: asItIs }
    const isRecord = given.type === 'ref' && this.catalog.record(given.ref)
    const ownName = given.type === 'ref' ? pascalCase(given.ref) + (isRecord ? 'Value' : '') : name
    const shape = this.shapes.get(field) ?? this.newShape(ownName, field, within)
    this.shapes.set(field, shape)
    return shape
  }

  private newShape(name: string, field: Field, within: Field[]): Shape {
    const kind = kindOf(field)
    if (kind) return { type: SCALARS[kind], present: asItIs }
    if (field.type === 'blob') return { type: Blob, present: inParts }
    if (field.type === 'object') return { type: this.object(name, field), present: inParts }
    if (field.type === 'union') return { type: this.union(name, field.refs), present: inParts }
    if (field.type === 'bytes' || field.type === 'cid-link') {
      return {
        type: GraphQLString,
        present: (value, execution) => execution.output(isMap(value) ? (value.$bytes ?? value.$link) : value),
      }
    }
    if (field.type !== 'array') return { type: Json, present: asItIs }
    const item = this.shape(name, field.items, [...within, field])
    return {
      type: item.type === Json ? new GraphQLList(Json) : listOf(item.type),
      present(items, execution, info) {
        execution.spendOnItems((items as unknown[]).length, info)
        return (items as unknown[]).map((value) => item.present(value, execution, info))
      },
    }
  }

  private object(name: string, def: ObjectDef & { description?: string }): GraphQLObjectType {
    const fields = (): Fields<Value> => {
      const taken = new Names()
      const names = taken.takeAll(Object.keys(def.properties ?? {}))
      if (names.size > 0) return this.fields(name, def, names, taken, (value: Value) => value)
      // GraphQL forbids a type without fields, so an object with no properties gets `value`.
      return {
        value: { type: required(Json), resolve: (value, _args, { execution }) => execution.output(value) },
      }
    }
    return new GraphQLObjectType({ name: this.typeNames.take(name), description: def.description, fields })
  }

  private union(name: string, refs: string[]): GraphQLUnionType {
    const members = new Map<string, GraphQLObjectType>()
    for (const ref of refs) {
      const { type } = this.shape(name, { type: 'ref', ref })
      if (type instanceof GraphQLObjectType) members.set(ref, type)
    }
    return new GraphQLUnionType({
      name: this.typeNames.take(`${name}Union`),
      types: [...new Set(members.values()), UnknownMember],
      resolveType: ({ $type }: Value) => (members.get(fullRef(String($type), '')) ?? UnknownMember).name,
    })
  }
}
