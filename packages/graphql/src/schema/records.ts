// The GraphQL types of whole records, with the fields that all share: URI, CID, author's profile and
// backlinks.
import { NSID, uriOf } from '@skyweir/bsky'
import type { Catalog, RecordDef } from '@skyweir/lexicons'
import { formatDatetime } from '@skyweir/protocol'
import type { LinkFilter } from '@skyweir/query'
import { linkSubject, type StoredRecord, type Subject } from '@skyweir/store'
import { type GraphQLFieldConfig, GraphQLInterfaceType, GraphQLObjectType, GraphQLString } from 'graphql'
import { type Context, isTyped } from '../execution.ts'
import { QUERY_COST } from '../limits.ts'
import { Connection, connectionType, PAGE_ARGS, type PageArgs } from './connection.ts'
import { Names, pascalCase } from './names.ts'
import { DateTime, Json, Long, listOf, required, text } from './scalars.ts'
import { type Fields, Values } from './values.ts'
import { assertText } from './where.ts'

/** A lexicon's property with one of these names gains an underscore, as in `uri_`. */
const COMMON = ['uri', 'cid', 'did', 'rkey', 'indexedAt', 'authorProfile', 'backlinks', 'backlinkCounts']

export const BacklinkCount = new GraphQLObjectType({
  name: 'BacklinkCount',
  fields: {
    collection: text,
    path: text,
    records: { type: required(Long) },
    accounts: { type: required(Long), description: 'How many accounts those records are from.' },
  },
})

export interface Typed {
  nsid: string
  def: RecordDef
  type: GraphQLObjectType<StoredRecord, Context>
  /** Each property's GraphQL name. */
  names: Map<string, string>
}

type BacklinkArgs = PageArgs & { [Name in keyof LinkFilter]?: string | null }

export class Records {
  readonly typed = new Map<string, Typed>()
  readonly record: GraphQLInterfaceType
  readonly anyRecord: GraphQLObjectType<StoredRecord, Context>
  private readonly links: GraphQLObjectType
  private readonly catalog: Catalog

  constructor(catalog: Catalog, typeNames: Names) {
    this.catalog = catalog
    this.record = new GraphQLInterfaceType({
      name: typeNames.take('Record'),
      description: "Of its lexicon's type if it keeps to one, and otherwise an AnyRecord.",
      fields: () => this.common(),
      resolveType: (record: StoredRecord) =>
        ((isTyped(catalog, record) && this.typed.get(record.collection)?.type) || this.anyRecord).name,
    })
    this.anyRecord = new GraphQLObjectType({
      name: typeNames.take('AnyRecord'),
      interfaces: [this.record],
      fields: (): Fields<StoredRecord> => ({
        ...this.common(),
        collection: text,
        value: {
          type: required(Json),
          resolve: ({ value }, _args, { execution }) => execution.output(value),
        },
        invalid: { type: GraphQLString, description: 'How it breaks its lexicon, if it does.' },
        typed: {
          type: this.record,
          description: 'The same record, for a fragment on its own type.',
          resolve: (record) => record,
        },
      }),
    })
    this.links = connectionType(this.record, (name) => typeNames.take(name))
    const values = new Values(catalog, typeNames, this.record)
    // Built-in lexicons go first, so that registering a lexicon never renames their types.
    const nsids = catalog
      .nsids('record')
      .sort((a, b) => Number(catalog.isBuiltIn(b)) - Number(catalog.isBuiltIn(a)))
    for (const nsid of nsids) {
      const def = catalog.record(nsid) as RecordDef
      const name = typeNames.take(pascalCase(nsid))
      const taken = new Names(COMMON)
      const names = taken.takeAll(Object.keys(def.record.properties ?? {}))
      const fields = () => ({
        ...this.common(),
        ...values.fields(name, def.record, names, taken, ({ value }: StoredRecord) => value),
      })
      const type = new GraphQLObjectType({
        name,
        description: def.description,
        interfaces: [this.record],
        fields,
      })
      this.typed.set(nsid, { nsid, def, type, names })
    }
  }

  /** The records that point at something, and their counts. */
  backlinkFields<Source, Args>(
    args: GraphQLFieldConfig<Source, Context>['args'],
    subjectOf: (source: Source, args: Args, context: Context) => Subject | Promise<Subject>,
  ): Fields<Source> {
    return {
      backlinks: {
        type: required(this.links),
        description: 'The records that point at it, newest first.',
        args: {
          ...args,
          collection: { type: GraphQLString },
          path: { type: GraphQLString, description: 'Such as subject.uri or members[].did.' },
          ...PAGE_ARGS,
        },
        extensions: { cost: QUERY_COST },
        async resolve(source, given: Args & BacklinkArgs, context) {
          const { execution } = context
          const filter = { collection: given.collection ?? undefined, path: given.path ?? undefined }
          for (const [name, value] of Object.entries(filter)) assertText(name, value)
          const subject = await subjectOf(source, given, context)
          return new Connection(given, {
            page: (window) => execution.backlinks(subject, filter, window),
            total: () => execution.backlinkTotal(subject, filter),
          })
        },
      },
      backlinkCounts: {
        type: required(listOf(BacklinkCount)),
        args,
        extensions: { cost: QUERY_COST },
        async resolve(source, given: Args, context, info) {
          const counts = await context.execution.backlinkCounts(await subjectOf(source, given, context))
          context.execution.spendOnItems(counts.length, info)
          return counts
        },
      },
    }
  }

  private common(): Fields<StoredRecord> {
    return {
      uri: text,
      cid: text,
      did: text,
      rkey: text,
      indexedAt: { type: required(DateTime), resolve: ({ indexedAt }) => formatDatetime(indexedAt) },
      authorProfile: {
        type: (this.typed.get(NSID.profile) as Typed).type,
        resolve: async ({ did }, _args, { execution }) => {
          const profile = await execution.record(uriOf(did, 'profile', 'self'))
          return profile && isTyped(this.catalog, profile) ? profile : null
        },
      },
      ...this.backlinkFields({}, ({ uri }: StoredRecord) => linkSubject(uri) as Subject),
    }
  }
}
