import { COLLECTION, type Database, type Statement, unnest } from '@skyweir/db'
import { type RawBuilder, sql } from 'kysely'
import { Counting, type PostRefs, unitsOfEdge, unitsOfPost } from './counting.ts'
import type { Declared } from './declared.ts'
import { retire } from './history.ts'
import { EDGE_COLUMNS, isEdge, KEY_COLUMNS, type Pair, type RecordKey, type Row, sameKey } from './row.ts'
import { Tally } from './tally.ts'

/**
 * Removes the stored rows that one transaction replaces, and counts the difference. The transaction must hold the lock
 * of every author that it touches. Counters move by what was really removed and inserted, never by what an event asked
 * for.
 */
export class Replacement {
  /** Counter rows are shared between authors, so the tally's statements should run as late as possible. */
  readonly tally = new Tally()
  readonly counting: Counting
  /** Set where nothing is stored of the rows' author, so that no row need be looked for. */
  private isFresh = false
  private readonly tx: Database
  private readonly declared: Declared

  constructor(tx: Database, declared: Declared) {
    this.tx = tx
    this.declared = declared
    this.counting = new Counting(tx, this.tally)
  }

  /**
   * Deletes the stored versions that `rows` outrank. Those rows are the `winners`, which the caller then inserts.
   *
   * A record can change twice in one batch, and `overtaken` has its earlier versions. They are never stored, but those
   * that are newer than the stored version are returned as `passing`, for the change log.
   */
  async makeRoom(rows: Row[], overtaken: Row[]): Promise<{ winners: Row[]; passing: Row[] }> {
    this.isFresh = await this.isFirstOfRepo(rows)
    const stored = await this.findStored(this.isFresh ? [] : [...rows, ...overtaken])
    const unchanged = await this.raiseUnchanged(
      rows.filter((row) => row.commit.fetched && stored.get(row) === 'older'),
    )
    const winners = rows.filter((row) => stored.get(row) !== 'newer' && !unchanged.has(row))
    const replacing = winners.filter((row) => stored.has(row))
    await retire(this.tx, this.declared, replacing, (row) => ({
      until: row.commit.position.time,
      arrival: row.arrival,
    }))
    await this.replace(replacing, winners)
    return { winners, passing: overtaken.filter((row) => stored.get(row) !== 'newer') }
  }

  /** Removes records and tombstones without a trace. */
  remove(keys: RecordKey[]): Promise<void> {
    return this.replace(keys, [])
  }

  /** Whether these rows are the first page of a backfill of a repo with nothing stored. Most repos fit in one page. */
  private async isFirstOfRepo(rows: Row[]): Promise<boolean> {
    const [first] = rows
    if (first?.commit.fetched?.depth !== 0 || rows.some(({ actor }) => actor !== first.actor)) return false
    const found = await sql`
      (select from record where actor = ${first.actor} limit 1) union all (select from edge where actor = ${first.actor} limit 1)
    `.execute(this.tx)
    return found.rows.length === 0
  }

  private async findStored(rows: Row[]): Promise<Map<Row | undefined, 'newer' | 'older'>> {
    if (rows.length === 0) return new Map()
    const found = await sql<{ index: number; newer: boolean }>`
      -- At the same rev a record outranks a tombstone: see collapse.
      select index, coalesce(record.rev, edge.rev) - (has_content and record.rev is not null and record.cid is null)::integer >= given.rev as newer
      from ${unnest<Row>(rows, { ...KEY_COLUMNS, rev: ['rev', (row) => row.commit.rev], has_content: ['bool', (row) => row.write.content !== null] })}
      left join record on ${sameKey('record')}
      left join edge on ${sameKey('edge')}
      where coalesce(record.rev, edge.rev) is not null
    `.execute(this.tx)
    return new Map(found.rows.map(({ index, newer }) => [rows[index - 1], newer ? 'newer' : 'older']))
  }

  /** A fetch mostly finds what is already stored. Such a row only gets the new rev, and is not logged as a change. */
  private async raiseUnchanged(rows: Row[]): Promise<Set<Row | undefined>> {
    if (rows.length === 0) return new Set()
    const raised = await sql<{ index: number }>`
      with given as (select * from ${unnest<Row>(rows, { ...EDGE_COLUMNS, cid: ['text', ({ write }) => write.content?.cid], new_rev: ['rev', (row) => row.commit.rev] })}),
      records as (
        update record set rev = new_rev from given where ${sameKey('record')} and record.cid = given.cid returning index
      ), edges as (
        update edge set rev = new_rev from given where ${sameKey('edge')} and edge.rev is not null and given.rev is not null
          and (edge.subject_actor, edge.subject_key, edge.subject_hash, edge.via, edge.created_at)
            is not distinct from (given.subject_actor, given.subject_key, given.subject_hash, given.via, given.created_at)
        returning index
      )
      select index from records union all select index from edges
    `.execute(this.tx)
    return new Set(raised.rows.map(({ index }) => rows[index - 1]))
  }

  /** Removes what is under the `old` keys, and counts the rows, which the caller then inserts. */
  async replace(old: RecordKey[], rows: Row[]): Promise<void> {
    const removed = await this.delete(old)
    const posts = rows.flatMap((row) => row.post ?? [])
    const unitsOf = (edges: Pair[], posts: PostRefs[]) => [
      ...edges.flatMap((edge) => unitsOfEdge(this.declared, edge)),
      ...posts.flatMap((post) => unitsOfPost(this.declared, post)),
    ]
    const added = unitsOf(rows.filter(isEdge), posts)
    await this.counting.apply(unitsOf(removed.edges, removed.posts), added, this.isFresh)
    for (const { actor } of removed.posts) this.countOwn({ actor, collection: COLLECTION.post }, -1)
    for (const named of removed.namedRecords) this.countOwn(named, -1)
    for (const row of rows) if (row.post || row.named) this.countOwn(row, 1)
  }

  private async delete(keys: RecordKey[]) {
    const run = async <T>(keys: RecordKey[], statement: (given: Statement) => RawBuilder<T>) =>
      keys.length > 0 ? (await statement(unnest(keys, KEY_COLUMNS)).execute(this.tx)).rows : []
    const edges = await run(
      keys,
      (given) => sql<Pair>`
      with given as (select * from ${given}), records as (delete from record using given where ${sameKey('record')})
      delete from edge using given where ${sameKey('edge')}
      returning edge.actor, edge.collection, subject_actor, subject_key`,
    )
    const posts = await run(
      keys.filter((key) => key.collection === COLLECTION.post),
      (given) => sql<PostRefs>`
      with given as (select * from ${given}), links as (delete from link using given where ${sameKey('link')}), mentions as (
        delete from mention using given where (mention.actor, mention.rkey) = (given.actor, given.rkey)
      )
      delete from post using given where (post.actor, post.rkey) = (given.actor, given.rkey)
      returning post.actor, post.rkey, parent_actor, parent_key, quote_actor, quote_key`,
    )
    const namedRecords = await run(
      keys.filter((key) => key.collection > COLLECTION.post),
      (given) => sql<RecordKey>`
      with given as (select * from ${given}), links as (delete from link using given where ${sameKey('link')})
      delete from named_record using given where ${sameKey('named_record')} returning named_record.actor, named_record.collection, named_record.rkey`,
    )
    return { edges, posts, namedRecords }
  }

  /** Counts an account's own posts, lists, feeds and starter packs, which count whatever its status. */
  private countOwn({ actor, collection }: Pick<RecordKey, 'actor' | 'collection'>, delta: number): void {
    this.tally.add(this.declared(collection).counters.author, actor, '', delta)
  }
}
