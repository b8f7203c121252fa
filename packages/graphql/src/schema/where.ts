// The input types of `where` and `sortBy`, and the conversion of a `where` into conditions.
import type { Catalog, Field, ObjectDef } from '@skyweir/lexicons'
import { BadRequest, type Column, type Condition, type Kind, kindOf, type Scalar } from '@skyweir/query'
import {
  GraphQLBoolean,
  GraphQLEnumType,
  type GraphQLInputFieldConfigMap,
  GraphQLInputObjectType,
} from 'graphql'
import { Names, pascalCase } from './names.ts'
import { listOf, SCALARS } from './scalars.ts'

const MAX_CONDITIONS = 50
const MAX_CHOICES = 100
const MAX_DEPTH = 8
const MAX_SORT_DEPTH = 3
const MAX_SORTS = 500

/**
 * What an input field means, kept in its `extensions`. With a `property` or a `column`, it selects what to
 * test. With neither, it is an operator, such as `eq`, on what its parent selected.
 */
type Step = { property?: string; column?: Column; kind?: Kind; operator?: Condition['operator'] }

const isNull = { type: GraphQLBoolean, description: 'Whether it is missing or null.' }

function scalarFilter(name: string, kind: Kind): GraphQLInputObjectType {
  const type = SCALARS[kind]
  const compared = kind === 'boolean' ? ['eq', 'neq'] : ['eq', 'neq', 'gt', 'lt', 'gte', 'lte']
  const fields = Object.fromEntries(
    [...compared, ...(kind === 'text' ? ['contains', 'startsWith'] : [])].map((operator) => [
      operator,
      { type },
    ]),
  )
  return new GraphQLInputObjectType({ name, fields: { ...fields, in: { type: listOf(type) }, isNull } })
}

function listFilter(name: string, kind: Kind): GraphQLInputObjectType {
  const contains = {
    type: SCALARS[kind],
    description: 'One of its items is this.',
    extensions: { operator: 'has' },
  }
  return new GraphQLInputObjectType({ name, fields: { contains, isNull } })
}

const FILTERS = {
  text: scalarFilter('StringFilter', 'text'),
  integer: scalarFilter('LongFilter', 'integer'),
  boolean: scalarFilter('BooleanFilter', 'boolean'),
  datetime: scalarFilter('DateTimeFilter', 'datetime'),
}
const LIST_FILTERS: Partial<typeof FILTERS> = {
  text: listFilter('StringListFilter', 'text'),
  integer: listFilter('LongListFilter', 'integer'),
}
const PresenceFilter = new GraphQLInputObjectType({ name: 'PresenceFilter', fields: { isNull } })

const COLUMNS: GraphQLInputFieldConfigMap = {
  did: { type: FILTERS.text, extensions: { column: 'did' } },
  rkey: { type: FILTERS.text, extensions: { column: 'rkey' } },
  indexedAt: { type: FILTERS.datetime, extensions: { column: 'indexedAt' } },
}

export const AnyWhere = new GraphQLInputObjectType({ name: 'AnyRecordWhere', fields: COLUMNS })
export const SortDirection = new GraphQLEnumType({
  name: 'SortDirection',
  values: { ASC: { value: 'ASC' }, DESC: { value: 'DESC' } },
})
export const FILTER_TYPES = [
  ...Object.values(FILTERS),
  ...Object.values(LIST_FILTERS),
  PresenceFilter,
  AnyWhere,
  SortDirection,
]

export class Inputs {
  private readonly catalog: Catalog
  private readonly typeNames: Names
  private readonly nested = new Map<ObjectDef, GraphQLInputObjectType>()

  constructor(catalog: Catalog, typeNames: Names) {
    this.catalog = catalog
    this.typeNames = typeNames
  }

  /** `names` gives each property the name that it has in the record's own type. */
  where(typeName: string, def: ObjectDef, names: Map<string, string>): GraphQLInputObjectType {
    return new GraphQLInputObjectType({
      name: this.typeNames.take(`${typeName}Where`),
      fields: () => ({ ...COLUMNS, ...this.filters(typeName, def, names) }),
    })
  }

  sortBy(typeName: string, def: ObjectDef, names: Map<string, string>): GraphQLEnumType {
    const taken = new Names(['true', 'false', 'null'])
    const values: [string, { value: Scalar | Column }][] = (['indexedAt', 'did', 'rkey'] as const).map(
      (value) => [taken.take(value), { value }],
    )
    const objects: { def: ObjectDef; path: string[] }[] = [{ def, path: [] }]
    for (const { def, path: above } of objects) {
      for (const [property, given] of Object.entries(def.properties ?? {})) {
        const field = this.catalog.concrete(given)
        const kind = kindOf(field)
        const path = [...above, property]
        if (kind && (above.length === 0 || values.length < MAX_SORTS))
          values.push([
            taken.take([names.get(path[0] ?? ''), ...path.slice(1)].join('_')),
            { value: { path, kind } },
          ])
        if (field?.type === 'object' && path.length < MAX_SORT_DEPTH && objects.length < MAX_SORTS)
          objects.push({ def: field, path })
      }
    }
    return new GraphQLEnumType({
      name: this.typeNames.take(`${typeName}SortField`),
      values: Object.fromEntries(values),
    })
  }

  private filters(
    typeName: string,
    { properties = {} }: ObjectDef,
    names: Map<string, string>,
  ): GraphQLInputFieldConfigMap {
    return Object.fromEntries(
      Object.entries(properties).map(([property, given]) => {
        const field = this.catalog.concrete(given)
        const name = given.type === 'ref' ? pascalCase(given.ref) : typeName + pascalCase(property)
        return [
          names.get(property),
          { type: this.filter(name, field), extensions: { property, kind: kindOf(field) } satisfies Step },
        ]
      }),
    )
  }

  private filter(name: string, field: Field | undefined): GraphQLInputObjectType {
    const kind = kindOf(field)
    if (kind) return FILTERS[kind]
    const itemKind = field?.type === 'array' && kindOf(this.catalog.concrete(field.items))
    if (field?.type !== 'object') return (itemKind && LIST_FILTERS[itemKind]) || PresenceFilter
    const fields = () => {
      const names = new Names()
      const filters = this.filters(name, field, names.takeAll(Object.keys(field.properties ?? {})))
      return { ...filters, [names.take('isNull')]: { ...isNull, extensions: { operator: 'isNull' } } }
    }
    const type =
      this.nested.get(field) ??
      new GraphQLInputObjectType({ name: this.typeNames.take(`${name}Filter`), fields })
    this.nested.set(field, type)
    return type
  }
}

/**
 * The conditions of a `where`, all of which must hold. A test with a null operand is left out, like an unset
 * variable.
 */
export function toConditions(type: GraphQLInputObjectType, where: object | null | undefined): Condition[] {
  const conditions = [...conditionsAt(type, where ?? {}, [], {})]
  if (conditions.length > MAX_CONDITIONS)
    throw new BadRequest(`where may have ${MAX_CONDITIONS} tests at most`)
  return conditions
}

function* conditionsAt(
  type: GraphQLInputObjectType,
  where: object,
  path: string[],
  { column, kind }: Step,
): Generator<Condition> {
  if (path.length > MAX_DEPTH) throw new BadRequest(`where may nest ${MAX_DEPTH} deep at most`)
  for (const [name, operand] of Object.entries(where)) {
    const input = type.getFields()[name]
    if (!input || operand === null || operand === undefined) continue
    const step: Step = input.extensions
    if (input.type instanceof GraphQLInputObjectType) {
      yield* conditionsAt(
        input.type,
        operand,
        step.property === undefined ? path : [...path, step.property],
        step,
      )
      continue
    }
    const operator = step.operator ?? name
    if (Array.isArray(operand) && operand.length > MAX_CHOICES)
      throw new BadRequest(`"in" takes ${MAX_CHOICES} values at most`)
    for (const value of [operand].flat()) assertText(name, value)
    if (operator !== 'isNull' && operator !== 'has')
      yield { field: column ?? { path, kind }, operator, operand } as Condition
    else if (!column) yield { path, operator, operand }
    // A column is never null, so `isNull: true` on a column matches nothing.
    else if (operand) yield { field: column, operator: 'in', operand: [] }
  }
}

/** Refuses U+0000 and lone surrogates, which Postgres text cannot hold. */
export function assertText(name: string, value: unknown): void {
  if (typeof value === 'string' && (value.includes('\0') || !value.isWellFormed()))
    throw new BadRequest(`${name} must be Unicode text, without U+0000`)
}
