// Keeps the registered lexicons, and brings stored records and indexes into line with them and with the built-in collections.
//
// - A change to the lexicons is all or nothing, and raises the registry's version.
// - A write that depends on a lexicon either has the new version, or commits before the stored records are reindexed.
// - Reindexing and promotion go a page at a time, with their cursor in Postgres, so any worker can take them up.
// - An index on declared fields is built and dropped concurrently, and never blocks a write.
export { declareIndex } from './field-indexes.ts'
export { LexiconFolder } from './folder.ts'
export { keepIndexed } from './keep-indexed.ts'
export { type ListedLexicon, listLexicons } from './listing.ts'
export { LexiconRegistry } from './registry.ts'
export { reindexPage } from './reindex.ts'
export { removeIndexedFields } from './tables.ts'
