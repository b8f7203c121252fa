import { sql } from 'kysely'
import type { Collection, Projection } from '../collection.ts'
import { type Statement, storableText } from '../database.ts'
import type { CommitEvent, RecordWrite } from '../events.ts'
import type { Ids } from '../interner.ts'
import { type PackedEdge, packEdge, viaWithoutHash } from '../packed-edge.ts'
import type { Tables } from '../tables.ts'
import { hashTerms, timeTerms } from '../terms.ts'
import { type Columns, insertInto } from '../unnest.ts'

export interface RecordKey {
  actor: number
  collection: number
  rkey: string
}

export type Pair = Pick<Tables['edge'], 'actor' | 'collection' | 'subject_actor' | 'subject_key'>

/** A write with what is to be indexed of it. */
export interface Draft extends Projection {
  commit: CommitEvent
  write: RecordWrite
  /** Set where the edge is the whole record. */
  packed?: PackedEdge
}

/** A draft in the tables' own terms. All of this is worked out before any lock is taken. */
export interface Row extends RecordKey {
  commit: CommitEvent
  write: RecordWrite
  invalid: string | undefined
  packed: PackedEdge | undefined
  post: (Tables['post'] & { cid_rank: number; terms: string; mentions: number[] }) | undefined
  entry: { sortAt: number; kind: string | undefined; terms: string } | undefined
  gate: Projection['gate']
  /** Set for an edge. */
  subject_actor: number | undefined
  subject_key: string | undefined
  created_at: number | undefined
  via: Uint8Array
}

const NONE = new Uint8Array()
const MAX_REASON_LENGTH = 500
const MAX_KIND_LENGTH = 100

export const KEY_COLUMNS: Columns<RecordKey> = {
  actor: ['int8', (key) => key.actor],
  collection: ['int4', (key) => key.collection],
  rkey: ['text', (key) => key.rkey],
}

export const sameKey = (table: string) =>
  sql.raw(
    `(${table}.actor, ${table}.collection, ${table}.rkey) = (given.actor, given.collection, given.rkey)`,
  )

export const EDGE_COLUMNS: Columns<Row> = {
  ...KEY_COLUMNS,
  subject_actor: ['int8', (row) => row.subject_actor],
  subject_key: ['text', (row) => row.subject_key],
  created_at: ['int8', (row) => row.created_at],
  indexed_at: ['int8', (row) => row.commit.position.time],
  rev: ['rev', (row) => row.packed && row.commit.rev],
  subject_hash: ['bytea', (row) => row.packed?.subjectHash ?? NONE],
  via: ['bytea', (row) => row.via],
  cid_rank: ['int4', (row) => cidRank(row.write)],
}

export function draft(commit: CommitEvent, write: RecordWrite, collection: Collection | undefined): Draft {
  const { content, rkey } = write
  if (!collection || !content) return { commit, write }
  const packed = content.cidIsHash ? packEdge(collection, content.value) : undefined
  if (packed) return { commit, write, edge: packed, packed }
  return { commit, write, ...collection.project(content.value, { did: commit.did, rkey }) }
}

export function mentionedDids(drafts: readonly Draft[]): string[] {
  const dids: string[] = []
  for (const { edge, post } of drafts) {
    if (edge) dids.push(edge.subject.did)
    if (post?.parent) dids.push(post.parent.did)
    if (post?.root) dids.push(post.root.did)
    if (post?.quote) dids.push(post.quote.did)
    if (post) dids.push(...post.mentions)
  }
  return dids
}

export function toRow(
  { commit, write, invalid, packed, edge, post, entry, gate }: Draft,
  actorId: Ids,
  collectionId: Ids,
): Row {
  const actor = actorId(commit.did)
  const { rkey } = write
  const sortAt = Math.min((post ?? entry)?.createdAt ?? 0, commit.position.time)
  return {
    actor,
    collection: collectionId(write.collection),
    rkey,
    commit,
    write,
    invalid,
    packed,
    gate,
    subject_actor: edge && actorId(edge.subject.did),
    subject_key: edge?.subject.key,
    created_at: edge?.createdAt,
    via: packed?.via ?? (edge?.viaUri ? viaWithoutHash(edge.viaUri) : NONE),
    entry: entry && { sortAt, kind: entry.kind, terms: hashTerms(entry.terms) },
    post: post && {
      actor,
      rkey,
      sort_at: sortAt,
      cid_rank: cidRank(write),
      seen_at: seenAt(commit, post.createdAt),
      parent_actor: post.parent ? actorId(post.parent.did) : null,
      parent_key: post.parent?.key ?? null,
      root_actor: post.root ? actorId(post.root.did) : null,
      root_key: post.root?.key ?? null,
      quote_actor: post.quote ? actorId(post.quote.did) : null,
      quote_key: post.quote?.key ?? null,
      media: post.media ?? null,
      terms: hashTerms([...post.terms, ...timeTerms(sortAt)]),
      mentions: post.mentions.map(actorId),
    },
  }
}

/** When a write took effect. The time of a fetch says nothing of that, so there the record's word is taken. */
export function seenAt({ fetched, position }: CommitEvent, createdAt: number | undefined): number {
  return fetched && createdAt !== undefined ? Math.min(createdAt, position.time) : position.time
}

/** Six characters from where record CIDs begin to differ, as a number that sorts as they do. */
function cidRank({ content }: RecordWrite): number {
  let rank = 0
  for (let i = 7; i < 13; i++) {
    const code = content?.cid.charCodeAt(i) || 0
    rank = (rank << 5) | ((code < 97 ? code - 50 : code - 91) & 31)
  }
  return rank
}

export function isEdge(row: Row): row is Row & Pair {
  return row.subject_actor !== undefined
}

/** Edges go first: they keep Postgres busy while the other statements are built. */
export function* insertRows(rows: Row[]): Generator<Statement> {
  const edges = rows.filter(isEdge)
  if (edges.length > 0) {
    yield insertInto<Row>('edge', edges, EDGE_COLUMNS)
  }
  const records = rows.filter((row) => !row.packed)
  if (records.length > 0) {
    yield insertInto<Row>('record', records, {
      ...KEY_COLUMNS,
      rev: ['rev', (row) => row.commit.rev],
      indexed_at: ['int8', (row) => row.commit.position.time],
      cid: ['text', ({ write }) => write.content?.cid],
      value: ['json', ({ write }) => write.content && JSON.stringify(write.content.value)],
      invalid: ['text', ({ invalid }) => invalid && storableText(invalid, MAX_REASON_LENGTH)],
    })
  }
  const posts = records.flatMap((row) => row.post ?? [])
  if (posts.length > 0) {
    yield insertInto('post', posts, {
      actor: ['int8', (post) => post.actor],
      rkey: ['text', (post) => post.rkey],
      sort_at: ['int8', (post) => post.sort_at],
      seen_at: ['int8', (post) => post.seen_at],
      cid_rank: ['int4', (post) => post.cid_rank],
      parent_actor: ['int8', (post) => post.parent_actor],
      parent_key: ['text', (post) => post.parent_key],
      root_actor: ['int8', (post) => post.root_actor],
      root_key: ['text', (post) => post.root_key],
      quote_actor: ['int8', (post) => post.quote_actor],
      quote_key: ['text', (post) => post.quote_key],
      media: ['text', (post) => post.media],
      terms: ['integers', (post) => post.terms],
    })
  }
  const mentions = posts.flatMap((post) => post.mentions.map((subject) => ({ post, subject })))
  if (mentions.length > 0) {
    yield insertInto('mention', mentions, {
      actor: ['int8', ({ post }) => post.actor],
      rkey: ['text', ({ post }) => post.rkey],
      sort_at: ['int8', ({ post }) => post.sort_at],
      subject_actor: ['int8', ({ subject }) => subject],
    })
  }
  const entries = records.filter((row) => row.entry)
  if (entries.length > 0) {
    yield insertInto<Row>('entry', entries, {
      ...KEY_COLUMNS,
      sort_at: ['int8', ({ entry }) => entry?.sortAt],
      cid_rank: ['int4', ({ write }) => cidRank(write)],
      kind: ['text', ({ entry }) => entry?.kind && storableText(entry.kind, MAX_KIND_LENGTH)],
      terms: ['integers', ({ entry }) => entry?.terms],
    })
  }
}
