// Reports on the whole pipeline: its state, its recent rates, and what the operator should do about them.
//
// - Every figure comes from Postgres or Redis, so all processes give the same answer.
// - It writes only its own stats in Redis. Losing those costs nothing but the history and the totals.
// - A count that may run to millions is exact up to a limit, and is marked as estimated beyond it.

export { type Diagnosis, diagnose } from './diagnosis.ts'
export { publishStats, type Role, type Sample } from './fleet-stats.ts'
export { registerStatusMetrics } from './metrics.ts'
export { type Overview, readOverview } from './overview.ts'
export { readStatus } from './status.ts'
