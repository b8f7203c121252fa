// Checks the index: its counters against its own rows, and a repo's records against its PDS's export.
//
// - An audit changes no record or counter unless it is asked to repair.
// - It may run beside ingest. Counts are exact, and a record that is newer than the export is left alone.
// - Counts are worked out by SQL that shares nothing with the write path, so the two cannot share a bug.
export { auditCounts, type WrongCount } from './counts.ts'
export { auditRepo, type RepoAudit, sampleRepos } from './repos.ts'
