// The viewers that a personal AppView is for, and what is kept in step for them. `targets` reads lists of accounts
// as people write them.
//
// - A viewer is a DID. A handle is only a way to name one.
// - What is tracked for a viewer is apart from what is tracked for any other reason, and neither undoes the other.
// - A subscribed list is fetched with its items. Its members are never tracked.
//
// What strangers' records are kept for viewers is decided in the indexer's `selection`.

export { type Coverage, coversList, hasWholeRepo, readCoverage } from './coverage.ts'
export { listUnexpelled, whichAreExcluded } from './exclusions.ts'
export {
  type Filter,
  type FilterRules,
  isNarrowed,
  readFilter,
  readFilterRules,
  seedFilter,
  stores,
  updateFilter,
} from './filter.ts'
export {
  describeViewers,
  type FetchCount,
  readViewerTotals,
  type Viewer,
  type ViewerListing,
  type ViewerTotals,
} from './progress.ts'
export { resolveSeeds, seedViewers } from './seed.ts'
export { parseTargets, parseTargetWord, type Target, type TargetList } from './targets/parse.ts'
export { accountsAndLists, resolveTargets } from './targets/resolve.ts'
export {
  addGroup,
  followsGroup,
  listFollowedDids,
  listGroups,
  type RepoStatus,
  readRepoStatus,
  readStanding,
  removeGroup,
  syncGroup,
  track,
  trackedRepos,
  untrack,
  whichAreStored,
  whichAreTrackedForViewers,
} from './tracking.ts'
export { ViewerUpkeep } from './upkeep.ts'
export { addViewers, MAX_VIEWERS, removeViewers, resolveViewer } from './viewers.ts'
