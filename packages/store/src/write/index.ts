// Single steps of the write path, for code that rewrites or prunes stored rows. The caller holds their authors' locks.
export { forget, noteGates } from './history.ts'
export { insertNamedAndLinks, insertRows } from './insert.ts'
export { moveRecords } from './move.ts'
export { deletions } from './purge.ts'
