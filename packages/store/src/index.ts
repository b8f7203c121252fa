// The write path, reads of stored records, and the change log.
//
// - Writes commute: any order, grouping or repetition of the same events ends with the same records and counts.
// - A batch is one transaction, which holds its rows, its counters and its entry in the change log.
// - A repo's records change only under the lock on its row in `actor`. Those locks are taken in id order.
// - Counters move by the rows that were really inserted and removed, never by what an event asked for.
// - The change log's ids are drawn in commit order, so a reader that has passed an id has missed nothing below it.
export * from './accounts.ts'
export * from './change-log.ts'
export {
  ACTOR_COUNTERS,
  type ActorCounter,
  type Collection,
  type Declarations,
  type FormerIds,
  linkSubject,
  type Projection,
  postSubject,
  RECORD_COUNTERS,
  type RecordCounter,
  recordSubject,
  type Subject,
  subjectUri,
} from './collection.ts'
export type { CommitEvent, RecordWrite, RepoEvent } from './events.ts'
export { EARLIEST, oldestFirst, type TimeKey } from './oldest-first.ts'
export * from './records.ts'
export { isShown, isTakenDown } from './shown.ts'
export { hashTerms, TIME_SPANS, timeTerm } from './terms.ts'
export {
  abandonChain,
  beginSync,
  dropRecords,
  finishSync,
  type HostStatus,
  isSanction,
  isStillCurrent,
  takeHostStatus,
} from './write/amendments.ts'
export type { Declared } from './write/declared.ts'
export { mayBeOneEventsFault, ProjectionFailure } from './write/errors.ts'
export { hasReportedGap, reachesBack } from './write/gaps.ts'
export { hasRecounts } from './write/recount.ts'
export { Replacement } from './write/replacement.ts'
export { lockRepos } from './write/repo.ts'
export type { Gaps, Repo } from './write/repo-row.ts'
export {
  draft,
  KEY_COLUMNS,
  mentionedDids,
  type RecordKey,
  type Row,
  rankOfCid,
  sameKey,
  toRow,
} from './write/row.ts'
export { Tally } from './write/tally.ts'
export * from './write/writer.ts'
