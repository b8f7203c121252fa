export { postgresUrl, startPostgres, stopPostgres } from './postgres.ts'
export { freePort } from './process.ts'
export { redisUrl, startRedis, stopRedis } from './redis.ts'
export * from './servers.ts'
