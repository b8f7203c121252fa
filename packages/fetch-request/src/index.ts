export { readHeldRepairs, releaseRepairs } from './repairs.ts'
export {
  actorsNamed,
  actorsUnfetched,
  hostOf,
  LIST_FRESH_MS,
  PRIORITY,
  REOPEN,
  type RecordWant,
  type WantKind,
  wantChecks,
  wantEach,
  wantLacking,
  wantLists,
  wantPaths,
  wantRecords,
} from './requests.ts'
export { cancelSweep, readSweep, type SweepStatus, startSweep, UNREACHABLE_TURNS } from './sweeps.ts'
