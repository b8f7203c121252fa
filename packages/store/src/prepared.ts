import type { PostgresPool, PostgresPoolClient } from 'kysely'
import type pg from 'pg'

/** Statements come in a fixed number of shapes. Should that ever fail to hold, the rest go unprepared. */
const MAX_PREPARED = 1000

export interface Preparing {
  prepares(values: unknown[]): boolean
  /** A plan is made again after this long, and otherwise only when its tables have been analysed. */
  replanMs?: number
}

/** A pool whose connections parse each statement once, and may keep its plan. */
export function withPrepared(pool: pg.Pool, { prepares, replanMs = Infinity }: Preparing): PostgresPool {
  const names = new Map<string, string>()
  const nameOf = (text: string) => {
    if (!names.has(text) && names.size < MAX_PREPARED) names.set(text, `skyweir_${names.size}`)
    return names.get(text)
  }
  function wrap(client: pg.PoolClient): PostgresPoolClient {
    let replanAt = performance.now() + replanMs
    async function query(text: string, values: unknown[]) {
      const name = prepares(values) ? nameOf(text) : undefined
      if (name && performance.now() > replanAt) {
        replanAt = performance.now() + replanMs
        await client.query('discard plans')
      }
      return client.query({ name, text, values })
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
