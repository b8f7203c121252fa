// Finds what the index lacks, and fetches it: single records, whole repos and blobs. It also repairs gaps,
// carries out sweeps, and crawls for repos.
//
// - Postgres has every fetch request. Redis only says who works on what, and may lose all of it.
// - Fetched records are verified, unless the operator turns that off, and go through the same write path as
//   events.
// - Waiting for a host's rate limit uses none of a fetch request's attempts, and holds up no other host.
export { Crawler } from './crawler.ts'
export { fetchLarge } from './download-queue.ts'
export { EarlierFollowers } from './followers.ts'
export { fetchMetrics } from './metrics.ts'
export { FetchPlanner } from './planner.ts'
export { pruneRequests } from './prune.ts'
export { fetchRecords } from './record-queue.ts'
export { requestDeletionChecks } from './repair/account.ts'
export { requestRepairs } from './repair/gaps.ts'
export { downloadRepo } from './repo/download.ts'
export { openExport, readListing } from './repo/export.ts'
export { type Loaded, loadRepo, NotWanted } from './repo/load.ts'
export { type Result, Runner } from './runner.ts'
export { Sweeper } from './sweep/sweeper.ts'
