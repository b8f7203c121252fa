import { sql } from 'kysely'
import type { Collection } from '../collection.ts'
import { type Database, storableText } from '../database.ts'
import type { Ids } from '../interner.ts'
import { COLLECTION } from '../tables.ts'
import { insertInto, unnest } from '../unnest.ts'
import type { Draft } from './draft.ts'
import { Tally } from './tally.ts'

export interface RecordKey {
  actor: number
  collection: number
  rkey: string
}

export interface Row extends RecordKey {
  draft: Draft
}

interface Pair {
  actor: number
  collection: number
  subject_actor: number
  subject_key: string
}

interface PostRefs {
  actor: number
  parent_actor: number | null
  parent_key: string | null
  quote_actor: number | null
  quote_key: string | null
}

const NONE = new Uint8Array()
const MAX_REASON_LENGTH = 500

const KEY_COLUMNS = {
  actor: ['int8', (key) => key.actor],
  collection: ['int4', (key) => key.collection],
  rkey: ['text', (key) => key.rkey],
} satisfies Parameters<typeof unnest<RecordKey>>[1]

const sameKey = (table: string) =>
  sql.raw(
    `(${table}.actor, ${table}.collection, ${table}.rkey) = (given.actor, given.collection, given.rkey)`,
  )

/**
 * The record tables within one transaction, which must hold the lock of every author that it touches.
 * Counters move by what was really removed and inserted, never by what an event asked for.
 */
export class Rows {
  private readonly tally = new Tally()
  private readonly tx: Database
  private readonly counters: (collection: number) => Collection['counters']

  constructor(tx: Database, counters: (collection: number) => Collection['counters']) {
    this.tx = tx
    this.counters = counters
  }

  /** Writes the rows whose rev is higher than what is stored under their key, and returns those. */
  async write(rows: Row[], actorId: Ids): Promise<Row[]> {
    const stored = await this.findStored(rows)
    const winners = rows.filter((row) => stored.get(row) !== 'newer')
    await this.replace(
      winners.filter((row) => stored.has(row)),
      winners,
      actorId,
    )
    return winners
  }

  /** Removes records and tombstones without a trace. */
  async remove(keys: RecordKey[]): Promise<void> {
    await this.replace(keys, [], () => 0)
  }

  /** Counter rows are shared between authors, so their locks are taken as late as possible. */
  applyCounts(): Promise<void> {
    return this.tally.apply(this.tx)
  }

  private async findStored(rows: Row[]): Promise<Map<Row | undefined, 'newer' | 'older'>> {
    if (rows.length === 0) return new Map()
    const found = await sql<{ index: number; newer: boolean }>`
      select index, coalesce(record.rev, edge.rev) >= given.rev as newer
      from ${unnest(rows, { ...KEY_COLUMNS, rev: ['rev', (row) => row.draft.commit.rev] })}
      left join record on ${sameKey('record')}
      left join edge on ${sameKey('edge')}
      where coalesce(record.rev, edge.rev) is not null
    `.execute(this.tx)
    return new Map(found.rows.map(({ index, newer }) => [rows[index - 1], newer ? 'newer' : 'older']))
  }

  private async replace(old: RecordKey[], rows: Row[], actorId: Ids): Promise<void> {
    const edges = rows.flatMap((row) => toEdge(row, actorId))
    const posts = rows.flatMap((row) => toPost(row, actorId))
    const removed = await this.delete(old)
    await this.countEdges(removed.edges, edges)
    for (const post of removed.posts) this.countPost(post, -1)
    for (const post of posts) this.countPost(post, 1)
    await this.insertRecords(rows.filter((row) => !row.draft.packed))
    await this.insertEdges(edges)
    await this.insertPosts(posts)
  }

  private async delete(keys: RecordKey[]): Promise<{ edges: Pair[]; posts: PostRefs[] }> {
    if (keys.length === 0) return { edges: [], posts: [] }
    const given = unnest(keys, KEY_COLUMNS)
    await sql`delete from record using ${given} where ${sameKey('record')}`.execute(this.tx)
    const edges = await sql<Pair>`
      delete from edge using ${given} where ${sameKey('edge')}
      returning edge.actor, edge.collection, subject_actor, subject_key
    `.execute(this.tx)
    const posts = await sql<PostRefs>`
      delete from post using ${given}
      where given.collection = ${COLLECTION.post} and (post.actor, post.rkey) = (given.actor, given.rkey)
      returning post.actor, parent_actor, parent_key, quote_actor, quote_key
    `.execute(this.tx)
    return { edges: edges.rows, posts: posts.rows }
  }

  /** An author counts once for a subject. This runs between the deletes and the inserts. */
  private async countEdges(removed: Pair[], added: Pair[]): Promise<void> {
    const keyOf = (pair: Pair) => `${pair.actor} ${pair.collection} ${pair.subject_actor} ${pair.subject_key}`
    const before = new Map(removed.map((pair) => [keyOf(pair), pair]))
    const after = new Map(added.map((pair) => [keyOf(pair), pair]))
    const changes: { pair: Pair; delta: number }[] = []
    for (const [key, pair] of before) if (!after.has(key)) changes.push({ pair, delta: -1 })
    for (const [key, pair] of after) if (!before.has(key)) changes.push({ pair, delta: 1 })
    if (changes.length === 0) return
    const shadowed = await sql<{ index: number }>`
      select index from ${unnest(changes, {
        actor: ['int8', ({ pair }) => pair.actor],
        subject_actor: ['int8', ({ pair }) => pair.subject_actor],
        collection: ['int4', ({ pair }) => pair.collection],
        subject_key: ['text', ({ pair }) => pair.subject_key],
      })}, lateral (
        select from edge e where (e.actor, e.subject_actor, e.collection, e.subject_key)
          = (given.actor, given.subject_actor, given.collection, given.subject_key) limit 1
      ) another
    `.execute(this.tx)
    const unchanged = new Set(shadowed.rows.map(({ index }) => index - 1))
    for (const [index, { pair, delta }] of changes.entries()) {
      if (unchanged.has(index)) continue
      const { author, subject } = this.counters(pair.collection)
      this.tally.add(author, pair.actor, '', delta)
      this.tally.add(subject, pair.subject_actor, pair.subject_key, delta)
    }
  }

  private countPost(post: PostRefs, delta: number): void {
    const { author, parent, quote } = this.counters(COLLECTION.post)
    this.tally.add(author, post.actor, '', delta)
    this.tally.add(parent, post.parent_actor, post.parent_key, delta)
    this.tally.add(quote, post.quote_actor, post.quote_key, delta)
  }

  private async insertRecords(rows: Row[]): Promise<void> {
    if (rows.length === 0) return
    await insertInto('record', rows, {
      ...KEY_COLUMNS,
      rev: ['rev', ({ draft }) => draft.commit.rev],
      indexed_at: ['int8', ({ draft }) => draft.commit.position.time],
      cid: ['text', ({ draft }) => draft.write.content?.cid],
      value: ['json', ({ draft }) => draft.write.content && JSON.stringify(draft.write.content.value)],
      invalid: ['text', ({ draft }) => draft.invalid && storableText(draft.invalid, MAX_REASON_LENGTH)],
    }).execute(this.tx)
  }

  private async insertEdges(edges: ReturnType<typeof toEdge>): Promise<void> {
    if (edges.length === 0) return
    await insertInto('edge', edges, {
      ...KEY_COLUMNS,
      subject_actor: ['int8', (edge) => edge.subject_actor],
      subject_key: ['text', (edge) => edge.subject_key],
      created_at: ['int8', (edge) => edge.created_at],
      indexed_at: ['int8', ({ draft }) => draft.commit.position.time],
      rev: ['rev', ({ draft }) => draft.packed && draft.commit.rev],
      subject_hash: ['bytea', ({ draft }) => draft.packed?.subjectHash ?? NONE],
      via: ['bytea', ({ draft }) => draft.packed?.via ?? NONE],
    }).execute(this.tx)
  }

  private async insertPosts(posts: ReturnType<typeof toPost>): Promise<void> {
    if (posts.length === 0) return
    await insertInto('post', posts, {
      actor: ['int8', (post) => post.actor],
      rkey: ['text', (post) => post.rkey],
      sort_at: ['int8', (post) => post.sort_at],
      parent_actor: ['int8', (post) => post.parent_actor],
      parent_key: ['text', (post) => post.parent_key],
      root_actor: ['int8', (post) => post.root_actor],
      root_key: ['text', (post) => post.root_key],
      quote_actor: ['int8', (post) => post.quote_actor],
      quote_key: ['text', (post) => post.quote_key],
      media: ['text', (post) => post.media],
    }).execute(this.tx)
  }
}

function toEdge({ actor, collection, rkey, draft }: Row, actorId: Ids) {
  if (!draft.edge) return []
  const { subject, createdAt } = draft.edge
  return [
    {
      actor,
      collection,
      rkey,
      draft,
      subject_actor: actorId(subject.did),
      subject_key: subject.key,
      created_at: createdAt,
    },
  ]
}

function toPost({ actor, rkey, draft }: Row, actorId: Ids) {
  if (!draft.post) return []
  const { createdAt, parent, root, quote, media } = draft.post
  return [
    {
      actor,
      rkey,
      media,
      sort_at: Math.min(createdAt, draft.commit.position.time),
      parent_actor: parent ? actorId(parent.did) : null,
      parent_key: parent?.key ?? null,
      root_actor: root ? actorId(root.did) : null,
      root_key: root?.key ?? null,
      quote_actor: quote ? actorId(quote.did) : null,
      quote_key: quote?.key ?? null,
    },
  ]
}
