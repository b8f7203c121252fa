// Keyset paging, either way, over lists whose sort key may tie or be null.
import { hash } from 'node:crypto'
import type { Database } from '@skyweir/db'
import { readListed, type StoredRecord } from '@skyweir/store'
import { type RawBuilder, sql } from 'kysely'
import type { Kind } from './fields.ts'

/**
 * A query that selects `key`, `at`, `actor`, `rkey` and `collection`. Rows are sorted by those, in that
 * order.
 */
export type Rows = RawBuilder<unknown>

export interface List {
  rows: Rows
  /** Set if the list's index is on `at / 1000`, so that the query must sort by that first. */
  bySecond?: boolean
}

export interface Order {
  /** Names the order. A cursor carries a hash of it, and is refused by a list in another order. */
  name: string
  /** The type of `key`. If undefined, the list is sorted by `at`. */
  kind?: Kind
  descending: boolean
}

export interface Window {
  limit: number
  cursor?: string | undefined
  /** Takes what comes before the cursor, or with no cursor the end of the list. */
  backward?: boolean
}

export interface Page {
  edges: { cursor: string; record: StoredRecord }[]
  /** The cursor that continues in the same direction, if there is more. */
  next: string | undefined
}

type Place = [
  key: string | number | boolean | null,
  at: number,
  actor: number,
  rkey: string,
  collection: number,
]

export interface Listed {
  record: StoredRecord
  place: Place
}

/** A fault in the caller's request. The message is safe to show to the caller. */
export class BadRequest extends Error {}

export const NO_KEY = sql`null::integer as key`

export class Pager {
  private readonly order: Order
  private readonly window: Window
  private readonly tag: string
  private readonly after: Place | undefined
  private readonly isDownward: boolean

  constructor(order: Order, window: Window) {
    this.order = order
    this.window = window
    this.tag = hash('sha256', `${order.name} ${order.kind} ${order.descending}`, 'base64url').slice(0, 6)
    this.after = window.cursor === undefined ? undefined : this.parse(window.cursor)
    this.isDownward = order.descending !== Boolean(window.backward)
  }

  /**
   * Narrows one list to the rows that could be on the page. Null keys come last in both sort directions,
   * while an index has them at one end only, so they are read by a separate subquery.
   */
  narrow({ rows, bySecond }: List): Rows {
    const { after, window } = this
    const direction = sql.raw(this.isDownward ? 'desc' : 'asc')
    const names = [this.order.kind ? 'key' : 'at / 1000', 'at', 'actor', 'rkey', 'collection']
    const first = this.order.kind || bySecond ? 0 : 1
    const orderBy = sql.join(names.slice(first).map((name) => sql`${sql.raw(name)} ${direction}`))
    const beyond = (from: number) =>
      sql`(${sql.raw(names.slice(from).join())}) ${sql.raw(this.isDownward ? '<' : '>')} (${sql.join(after?.slice(from) ?? [])})`
    const part = (where: Rows) =>
      sql`(select * from (${rows}) listed where ${where} order by ${orderBy} limit ${window.limit + 1})`
    if (!this.order.kind) {
      const second =
        after && bySecond
          ? sql`at / 1000 ${sql.raw(this.isDownward ? '<=' : '>=')} ${Math.trunc(after[1] / 1000)}`
          : sql`true`
      return part(after ? sql`${second} and ${beyond(1)}` : sql`true`)
    }
    const [keyed, unkeyed] = [sql`key is not null`, sql`key is null`]
    const segments = window.backward ? [unkeyed, keyed] : [keyed, unkeyed]
    if (after) {
      const current = after[0] === null ? unkeyed : keyed
      segments.splice(
        0,
        segments.indexOf(current) + 1,
        sql`${current} and ${beyond(current === keyed ? 0 : 1)}`,
      )
    }
    return sql`(select * from (${sql.join(segments.map(part), sql` union all `)}) segments limit ${window.limit + 1})`
  }

  /** Merges narrowed lists into the page, plus one row. A record that is in several lists is returned once. */
  merge(narrowed: Rows[]): Rows {
    const direction = sql.raw(this.isDownward ? 'desc' : 'asc')
    return sql`
      select actor, collection, rkey, json_build_array(key, at, actor, rkey, collection) as place
      from (select distinct * from (${sql.join(narrowed, sql` union all `)}) lists) merged
      order by key ${direction} nulls ${sql.raw(this.window.backward ? 'first' : 'last')},
        at ${direction}, actor ${direction}, rkey ${direction}, collection ${direction}
      limit ${this.window.limit + 1}`
  }

  async read(db: Database, lists: List[]): Promise<Page> {
    return this.toPage(await readListed<Listed>(db, this.merge(lists.map((list) => this.narrow(list)))))
  }

  toPage(rows: Listed[]): Page {
    const { limit, backward } = this.window
    const edges = rows.slice(0, limit).map(({ record, place }) => ({
      record,
      cursor: Buffer.from(JSON.stringify([this.tag, ...place])).toString('base64url'),
    }))
    const next = rows.length > limit ? (edges.at(-1)?.cursor ?? this.window.cursor ?? '') : undefined
    return { edges: backward ? edges.reverse() : edges, next }
  }

  private parse(cursor: string): Place {
    const isText = (value: unknown) => typeof value === 'string' && !value.includes('\0')
    const { kind } = this.order
    const isKey =
      kind === 'text'
        ? isText
        : kind === 'boolean'
          ? (value: unknown) => typeof value === 'boolean'
          : Number.isSafeInteger
    try {
      const [tag, key, at, actor, rkey, collection] = JSON.parse(Buffer.from(cursor, 'base64url').toString())
      const isSound =
        [at, actor].every(Number.isSafeInteger) && isText(rkey) && collection === (collection | 0)
      if (tag === this.tag && isSound && (key === null || isKey(key)))
        return [key, at, actor, rkey, collection]
    } catch {
      // A cursor that is not JSON gets the same error as any other bad cursor.
    }
    throw new BadRequest('cursor must be one that this list returned, in the same order')
  }
}

export async function countRows(db: Database, lists: List[]): Promise<number> {
  const counts = lists.map(({ rows }) => sql`(select count(*) from (${rows}) counted)`)
  const { rows } = await sql<{ count: number }>`select ${sql.join(counts, sql` + `)} as count`.execute(db)
  return rows[0]?.count ?? 0
}
