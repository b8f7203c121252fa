// How a statement is sent to Postgres: prepared or not, and waited for or not.
import { hash } from 'node:crypto'
import {
  type PostgresPool,
  type PostgresPoolClient,
  type QueryExecutorProvider,
  type RawBuilder,
  sql,
} from 'kysely'
import type pg from 'pg'

/** Statements come in a fixed number of shapes. Should that ever fail to hold, the rest go unprepared. */
const MAX_PREPARED = 1000

/** Kysely hands a connection nothing but text and values, so these comments say how a statement is to be sent. */
const ROUTINE = '/* routine */'
const AHEAD = '/* ahead */'

/** Has it prepared whatever its values. For one that every batch runs, and whose plan does not depend on them. */
export function routine<Row>(statement: RawBuilder<Row>): RawBuilder<Row> {
  return sql<Row>`${sql.raw(ROUTINE)}${statement}`
}

/**
 * Sends a statement of a transaction, and on a pipelined connection lets the next follow without waiting.
 * `done` must be awaited before the transaction commits.
 */
export async function sendAhead(tx: QueryExecutorProvider, statement: RawBuilder<unknown>) {
  const { rows } = await sql<{ done?: Promise<unknown> }>`${sql.raw(AHEAD)}${statement}`.execute(tx)
  return { done: rows[0]?.done }
}

export interface Preparing {
  prepares(values: unknown[]): boolean
  /** A plan is made again after this long, and otherwise only when its tables have been analysed. */
  replanMs?: number
}

/** A pool whose connections parse each statement once, and may keep its plan. */
export function withPrepared(pool: pg.Pool, { prepares, replanMs = Infinity }: Preparing): PostgresPool {
  const names = new Map<string, string>()
  const nameOf = (text: string) => {
    // From the text, so that a name means the same statement in every pool and process, whatever session it reaches.
    if (!names.has(text) && names.size < MAX_PREPARED)
      names.set(text, `skyweir_${hash('sha256', text).slice(0, 32)}`)
    return names.get(text)
  }
  function wrap(client: pg.PoolClient): PostgresPoolClient {
    let replanAt = performance.now() + replanMs
    async function query(text: string, values: unknown[]) {
      const isAhead = text.startsWith(AHEAD)
      const name =
        text.startsWith(ROUTINE, isAhead ? AHEAD.length : 0) || prepares(values) ? nameOf(text) : undefined
      if (name && performance.now() > replanAt) {
        replanAt = performance.now() + replanMs
        await client.query('discard plans')
      }
      const done = client.query({ name, text, values })
      if (!isAhead || !client.pipeline) return done
      done.catch(() => {})
      return { rows: [{ done }] }
    }
    return { query, release: () => client.release() } as unknown as PostgresPoolClient
  }
  // Kysely tells a new connection by its identity, so each keeps its wrapper.
  const wrappers = new WeakMap<pg.PoolClient, PostgresPoolClient>()
  return {
    options: pool.options,
    end: () => pool.end(),
    async connect() {
      const client = await pool.connect()
      const wrapper = wrappers.get(client) ?? wrap(client)
      wrappers.set(client, wrapper)
      return wrapper
    },
  }
}
