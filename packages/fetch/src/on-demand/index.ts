// Fetching what a caller misses, while it waits. It is apart from the package's index so that an API loads no queue.
export { mostOf } from './most-of.ts'
export { keyOf, OnDemand } from './on-demand.ts'
