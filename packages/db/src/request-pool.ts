// The session settings of the pools that answer API requests.
import type { DriverOptions } from './driver.ts'
import { PreparedStatements } from './prepared.ts'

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
 * The AppView's statements look up keys and read the ends of indexes, and take longer to plan than to run. So each is
 * prepared once on each connection, with one plan for all values. That plan must suit the most followed account as well
 * as the least, so it must not sort rows that an index already has in order.
 */
const ONE_PLAN = { plan_cache_mode: 'force_generic_plan', enable_sort: 'off' }

export function forRequests({ timeoutMs, isAdHoc }: RequestOptions): DriverOptions {
  const settings = Object.entries({
    ...INDEXES_ONLY,
    ...(!isAdHoc && ONE_PLAN),
    statement_timeout: timeoutMs,
  })
  const setUp = `select ${settings.map(([name, value]) => `set_config('${name}', '${value}', false)`).join()}`
  return { setUp, prepared: isAdHoc ? undefined : new PreparedStatements({ prepares: () => true }) }
}
