export * from './backlinks.ts'
export { type Candidate, type Condition, type Operand, passes } from './conditions.ts'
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
export * from './records.ts'
export { collectionTerm, proseTerms, Search } from './search.ts'
