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
