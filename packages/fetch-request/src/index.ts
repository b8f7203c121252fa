// Asks for a fetch, a sweep or a repair by writing rows to Postgres. The `fetch` package carries them out,
// and this one sits below it so that any package can ask.
//
// - Asking needs neither Redis nor the network, so it can be part of the caller's transaction.
// - There is one fetch request for each account, kind and path. Asking again reuses that row.
// - No fetch request is made for an account that the filter excludes.

export { readHeldRepairs, releaseRepairs } from './repairs.ts'
export {
  actorsNamed,
  actorsUnfetched,
  hostOf,
  LIST_FRESH_MS,
  PRIORITY,
  REOPEN,
  type RecordRequest,
  type RequestKind,
  requestChecks,
  requestForEach,
  requestLacking,
  requestLists,
  requestPaths,
  requestRecords,
} from './requests.ts'
export { cancelSweep, readSweep, type SweepStatus, startSweep, UNREACHABLE_TURNS } from './sweeps.ts'
