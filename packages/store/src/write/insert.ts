import { insertInto, type Statement, storableText } from '@skyweir/db'
import { NO_ARRIVAL } from './arrival.ts'
import { cidRank, EDGE_COLUMNS, isEdge, KEY_COLUMNS, type Row } from './row.ts'

const MAX_KIND_LENGTH = 100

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
      invalid: ['text', (row) => row.invalid],
      arrival: ['bytea', (row) => (row.post || isEdge(row) ? NO_ARRIVAL : row.arrival)],
    })
  }
  const posts = records.flatMap(({ post, arrival }) => (post ? { ...post, arrival } : []))
  if (posts.length > 0) {
    yield insertInto('post', posts, {
      actor: ['int8', (post) => post.actor],
      rkey: ['text', (post) => post.rkey],
      sort_at: ['int8', (post) => post.sort_at],
      seen_at: ['int8', (post) => post.seen_at],
      arrival: ['bytea', (post) => post.arrival],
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
  yield* insertNamedAndLinks(records)
}

export function* insertNamedAndLinks(records: Row[]): Generator<Statement> {
  const links = records.flatMap((row) => row.links?.to.map((link) => ({ row, link })) ?? [])
  if (links.length > 0) {
    yield insertInto('link', links, {
      actor: ['int8', ({ row }) => row.actor],
      collection: ['int4', ({ row }) => row.collection],
      rkey: ['text', ({ row }) => row.rkey],
      sort_at: ['int8', ({ row }) => row.links?.sortAt],
      path: ['text', ({ link }) => link.path],
      subject_actor: ['int8', ({ link }) => link.actor],
      subject_key: ['text', ({ link }) => link.key],
    })
  }
  const namedRecords = records.filter((row) => row.named)
  if (namedRecords.length > 0) {
    yield insertInto<Row>('named_record', namedRecords, {
      ...KEY_COLUMNS,
      sort_at: ['int8', ({ named }) => named?.sortAt],
      cid_rank: ['int4', ({ write }) => cidRank(write)],
      kind: ['text', ({ named }) => named?.kind && storableText(named.kind, MAX_KIND_LENGTH)],
      terms: ['integers', ({ named }) => named?.terms],
    })
  }
}
