// `@skyweir/fetch/on-demand`: fetches what an API call misses, while it waits. Importing it does not load
// BullMQ.
export { mostOf } from './most-of.ts'
export { keyOf, OnDemand } from './on-demand.ts'
