// What is missing from the index, and fetching it: single records, whole repos, blobs, and the crawler.
//
// - Postgres has every request. Redis only says who works on what, and may lose all of it.
// - What is fetched is verified, and goes through the same write path as an event.
// - Waiting for a host's rate limit uses none of a request's attempts, and holds up no other host.
export { Crawler } from './crawler.ts'
export type { FetchOptions } from './fetchers.ts'
export { EarlierFollowers } from './followers.ts'
export { fetchRecords } from './host-queue.ts'
export * from './metrics.ts'
export { FetchPlanner } from './planner.ts'
export { requestDeletionChecks } from './repair/account.ts'
export { requestRepairs } from './repair/gaps.ts'
export { downloadRepo } from './repo/download.ts'
export { openExport, readListing } from './repo/export.ts'
export { type Loaded, loadRepo, NotWanted } from './repo/load.ts'
export { fetchLarge } from './request-queue.ts'
export { type Result, Runner } from './runner.ts'
export { Sweeper } from './sweep/sweeper.ts'
export { pruneRequests } from './upkeep.ts'
