export * from './accounts.ts'
export * from './change-log.ts'
export * from './collection.ts'
export * from './events.ts'
export * from './oldest-first.ts'
export * from './records.ts'
export { isShown } from './shown.ts'
export * from './terms.ts'
export * from './write/amendments.ts'
export { gapShownBy, hasReportedGap } from './write/gaps.ts'
export { hasRecounts } from './write/recount.ts'
export { type Declared, PRIVATE_TABLES, Replacement } from './write/replacement.ts'
export { lockRepos } from './write/repo.ts'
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
export { readCounts, Tally } from './write/tally.ts'
export * from './write/writer.ts'
