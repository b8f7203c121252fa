// Lists and counts the records of one collection, across all repos.

import { collectionId, type Database } from '@skyweir/db'
import { type Collection, isShown, recordSubject } from '@skyweir/store'
import { sql } from 'kysely'
import { allowedValues, type Condition, columnSql, conditionSql } from './conditions.ts'
import { type Column, type Scalar, sortKeyAt } from './fields.ts'
import { countRows, type List, NO_KEY, type Page, Pager, type Rows, type Window } from './pager.ts'

export interface RecordQuery {
  nsid: string
  /** Set if the collection's records are mostly stored in `edge`, as likes and follows are. */
  edgeTo: Collection['edgeTo']
  /** Leaves out records that break their lexicon. */
  validOnly: boolean
  conditions: Condition[]
  sortBy: Scalar | Column
  descending: boolean
}

export async function pageRecords(db: Database, query: RecordQuery, window: Window): Promise<Page> {
  const { nsid, sortBy, descending } = query
  const name = JSON.stringify([nsid, sortBy])
  const kind = typeof sortBy !== 'string' ? sortBy.kind : sortBy === 'indexedAt' ? undefined : 'text'
  return new Pager({ name, kind, descending }, window).read(db, await listsOf(db, query))
}

export async function countRecords(db: Database, query: RecordQuery): Promise<number> {
  return countRows(db, await listsOf(db, query))
}

async function listsOf(
  db: Database,
  { nsid, edgeTo, validOnly, conditions, sortBy }: RecordQuery,
): Promise<List[]> {
  // A literal, so that the planner can tell which partial indexes apply.
  const collection = sql.lit((await collectionId(db, nsid)) ?? 0)
  const key =
    sortBy === 'indexedAt'
      ? NO_KEY
      : sql`${typeof sortBy === 'string' ? columnSql(sortBy) : sortKeyAt(sortBy)} as key`
  const isNarrow = conditions.some(
    (condition) => 'field' in condition && condition.field === 'did' && allowedValues(condition),
  )
  // `+ 0` stops the planner from using the index on time, which it would scan a long way for a few accounts'
  // records.
  const select = (relation: Rows, tests: Condition[], isFew: boolean) => sql`
    select ${key}, indexed_at ${sql.raw(isFew ? '+ 0' : '')} as at, actor, rkey, collection::integer from (${relation}) r
    where ${sql.join([...tests.map(conditionSql), isShown('r', collection)], sql` and `)}`
  const whole = sql`select * from record where collection = ${collection} and cid is not null and ${sql.raw(validOnly ? 'invalid is null' : 'true')}`
  const stored = { rows: select(whole, conditions, isNarrow) }
  if (!edgeTo) return [stored]

  // Rebuilding an edge's JSON is slow, so an `eq` test of its subject uses the edge's indexed columns
  // instead.
  const path = edgeTo === 'account' ? 'subject' : 'subject.uri'
  const named = conditions.find(
    (test) => test.operator === 'eq' && typeof test.field !== 'string' && test.field.path.join('.') === path,
  )
  const subject = (edgeTo === 'account'
    ? { did: String(named?.operand), key: '' }
    : recordSubject(named?.operand)) ?? { did: '', key: '' }
  const packed = sql`
    select actor, collection, rkey, indexed_at, edge_value(e, ${nsid}, (select did from actor where id = subject_actor))::json as value
    from edge e where collection = ${collection} and rev is not null
      and ${named ? sql`subject_actor = (select id from actor where did = ${subject.did}) and subject_key = ${subject.key}` : sql`true`}`
  const others = conditions.filter((test) => test !== named)
  return [stored, { rows: select(packed, others, isNarrow || named !== undefined), bySecond: true }]
}
