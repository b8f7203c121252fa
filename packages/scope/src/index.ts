// Decides what is indexed: the filter, the tracked accounts and groups, and the viewers of a personal
// AppView. `targets/` reads lists of accounts as people write them.
//
// - An exclusion wins over every other reason to store an account or a collection.
// - A filter that starts to store a collection backfills every tracked repo.
// - A viewer is a DID. A handle is only a way to name one.
// - Removing a viewer does not undo `skyweir track`, nor the other way round.
// - A list that a viewer blocks or mutes is fetched with its items. That does not track its members.
//
// The indexer applies these rules to each event.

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
