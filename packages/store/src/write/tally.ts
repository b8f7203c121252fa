import { type Columns, insertInto, type Statement, unnest } from '@skyweir/db'
import { sql } from 'kysely'
import { ACTOR_COUNTERS, type ActorCounter, RECORD_COUNTERS, type RecordCounter } from '../collection.ts'

type Counter = ActorCounter | RecordCounter
type Deltas = { actor: number; key: string } & Record<Counter, number>

const ZEROES = Object.fromEntries([...ACTOR_COUNTERS, ...RECORD_COUNTERS].map((counter) => [counter, 0]))
const ACTOR_KEY: Columns<Deltas> = { actor: ['int8', (row) => row.actor] }
const RECORD_KEY: Columns<Deltas> = { ...ACTOR_KEY, key: ['text', (row) => row.key] }

/** One transaction's changes to the counters, summed so that each row is written once. */
export class Tally {
  private readonly rows = new Map<string, Deltas>()

  /** A key of '' is the account itself. */
  add(counter: Counter | undefined, actor: number | null, key: string | null, delta: number): void {
    if (!counter || actor === null || key === null || delta === 0) return
    const id = `${actor} ${key}`
    let row = this.rows.get(id)
    if (!row) {
      row = { ...ZEROES, actor, key } as Deltas
      this.rows.set(id, row)
    }
    row[counter] += delta
  }

  /** Every transaction writes accounts and then records, each in key order, so none can deadlock here. */
  *statements(): Generator<Statement> {
    const rows = [...this.rows.values()].sort((a, b) => a.actor - b.actor || (a.key < b.key ? -1 : 1))
    yield* addTo('actor_count', ACTOR_KEY, ACTOR_COUNTERS, rows)
    yield* addTo('record_count', RECORD_KEY, RECORD_COUNTERS, rows)
  }

  /** Run after `statements`: deletes the rows of `record_count` that they have brought down to all zeroes. */
  sweep(): Statement {
    const changed = [...this.rows.values()].filter((row) =>
      RECORD_COUNTERS.some((counter) => row[counter] !== 0),
    )
    return sql`
      delete from record_count n using ${unnest(changed, RECORD_KEY)}
      where (n.actor, n.key) = (given.actor, given.key) and ${sql.raw(RECORD_COUNTERS.map((counter) => `${counter} = 0`).join(' and '))}`
  }
}

function* addTo(table: string, key: Columns<Deltas>, counters: readonly Counter[], all: Deltas[]) {
  const rows = all.filter((row) => counters.some((counter) => row[counter] !== 0))
  if (rows.length === 0) return
  const columns = { ...key }
  for (const counter of counters) columns[counter] = ['int4', (row) => row[counter]]
  const sums = counters.map((counter) => `${counter} = ${table}.${counter} + excluded.${counter}`)
  yield sql`${insertInto(table, rows, columns)} order by index
    on conflict (${sql.raw(Object.keys(key).join())}) do update set ${sql.raw(sums.join())}`
}
