import { sql } from 'kysely'
import type { ActorCounter, RecordCounter } from '../collection.ts'
import type { Statement } from '../database.ts'
import { insertInto } from '../unnest.ts'

type Counter = ActorCounter | RecordCounter
type Deltas = { actor: number; key: string } & Record<Counter, number>

/** One transaction's changes to the counters, summed so that each row is written once. */
export class Tally {
  private readonly rows = new Map<string, Deltas>()

  /** A key of '' is the account itself. */
  add(counter: Counter | undefined, actor: number | null, key: string | null, delta: number): void {
    if (!counter || actor === null || key === null || delta === 0) return
    const id = `${actor} ${key}`
    let row = this.rows.get(id)
    if (!row) {
      row = { actor, key, followers: 0, follows: 0, posts: 0, likes: 0, reposts: 0, replies: 0, quotes: 0 }
      this.rows.set(id, row)
    }
    row[counter] += delta
  }

  /** Every transaction writes accounts and then records, each in key order, so none can deadlock here. */
  *statements(): Generator<Statement> {
    const rows = [...this.rows.values()].sort((a, b) => a.actor - b.actor || (a.key < b.key ? -1 : 1))
    const accounts = rows.filter((row) => row.followers || row.follows || row.posts)
    const records = rows.filter((row) => row.likes || row.reposts || row.replies || row.quotes)
    if (accounts.length > 0) {
      yield sql`${insertInto('actor_count', accounts, {
        actor: ['int8', (row) => row.actor],
        followers: ['int4', (row) => row.followers],
        follows: ['int4', (row) => row.follows],
        posts: ['int4', (row) => row.posts],
      })} order by index on conflict (actor) do update set
        followers = actor_count.followers + excluded.followers,
        follows = actor_count.follows + excluded.follows,
        posts = actor_count.posts + excluded.posts
      `
    }
    if (records.length > 0) {
      yield sql`${insertInto('record_count', records, {
        actor: ['int8', (row) => row.actor],
        key: ['text', (row) => row.key],
        likes: ['int4', (row) => row.likes],
        reposts: ['int4', (row) => row.reposts],
        replies: ['int4', (row) => row.replies],
        quotes: ['int4', (row) => row.quotes],
      })} order by index on conflict (actor, key) do update set
        likes = record_count.likes + excluded.likes,
        reposts = record_count.reposts + excluded.reposts,
        replies = record_count.replies + excluded.replies,
        quotes = record_count.quotes + excluded.quotes
      `
    }
  }
}
