// Runs a private Postgres and Redis in a data folder, for when `DATABASE_URL` or `REDIS_URL` is not set.
//
// - The servers listen on loopback only, and need a generated password.
// - Processes that use one folder share its servers. The last to leave stops them.
// - `servers.json` is changed only under a lock.
// - A server that dies is started again at the same address.

export { keepRunning } from './keep-running.ts'
export { postgresUrl, startPostgres, stopPostgres } from './postgres.ts'
export { freePort } from './process.ts'
export { redisUrl, startRedis, stopRedis } from './redis.ts'
export { findRedis } from './redis-binary.ts'
export { replacePostgres } from './replace.ts'
export * from './servers.ts'
