import { CompiledQuery, type PostgresDialectConfig, type PostgresPoolClient } from 'kysely'
import type pg from 'pg'

/** Statements come in a fixed number of shapes. Should that ever fail to hold, the rest go unprepared. */
const MAX_PREPARED = 1000

export interface RequestOptions {
  timeoutMs: number
  /** True where callers shape the statements, by their filters and sorts. Each is then planned for its values. */
  isAdHoc?: boolean
}

const INDEXES_ONLY = {
  enable_seqscan: 'off',
  enable_hashjoin: 'off',
  enable_mergejoin: 'off',
  enable_material: 'off',
  enable_memoize: 'off',
  max_parallel_workers_per_gather: '0',
  jit: 'off',
}

/**
 * The AppView's statements look up keys and read the ends of indexes, and planning one takes longer than running
 * it. So each is prepared once on each connection, with one plan for all values. That plan must be as good for
 * the most followed account as for the least, so it may not sort what an index has in order.
 */
const ONE_PLAN = { plan_cache_mode: 'force_generic_plan', enable_sort: 'off' }

export function forRequests(pool: pg.Pool, { timeoutMs, isAdHoc }: RequestOptions): PostgresDialectConfig {
  const names = new Map<string, string>()
  const nameOf = (text: string) => {
    if (!isAdHoc && !names.has(text) && names.size < MAX_PREPARED) names.set(text, `skyweir_${names.size}`)
    return names.get(text)
  }
  // Kysely tells a new connection by its identity, so each keeps its wrapper.
  const wrappers = new WeakMap<pg.PoolClient, PostgresPoolClient>()
  const settings = Object.entries({
    ...INDEXES_ONLY,
    ...(!isAdHoc && ONE_PLAN),
    statement_timeout: timeoutMs,
  })
  const setUp = `select ${settings.map(([name, value]) => `set_config('${name}', '${value}', false)`).join()}`
  return {
    pool: {
      options: pool.options,
      end: () => pool.end(),
      async connect() {
        const client = await pool.connect()
        const query = (text: string, values: unknown[]) => client.query({ name: nameOf(text), text, values })
        const wrapper =
          wrappers.get(client) ??
          ({ query, release: () => client.release() } as unknown as PostgresPoolClient)
        wrappers.set(client, wrapper)
        return wrapper
      },
    },
    async onCreateConnection(connection) {
      await connection.executeQuery(CompiledQuery.raw(setUp))
    },
  }
}
