// Filters, paging, backlinks and search over any collection, for GraphQL and Skyweir's own XRPC methods.
//
// - A filter has a SQL form for stored records and a predicate for live events, and the two must agree.
// - Paging is by keyset, never by offset. A cursor is refused by a list in a different order.
// - Lists and counts leave out inactive accounts, and records that are taken down.
export { Backlinks, type LinkCount, type LinkFilter } from './backlinks.ts'
export { type Condition, passes } from './conditions.ts'
export { readCounts } from './counts.ts'
export {
  type Column,
  findScalar,
  type Kind,
  kindOf,
  MAX_INDEXED_FIELDS,
  type Scalar,
  sortKeyAt,
} from './fields.ts'
export { BadRequest, type Page, type Window } from './pager.ts'
export { countRecords, pageRecords, type RecordQuery } from './records.ts'
export { collectionTerm, proseTerms, Search } from './search.ts'
