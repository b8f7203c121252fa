// The GraphQL schema of the registered lexicons, with its limits and resolvers. The API app serves it.
//
// - A query's depth and cost are checked before it runs. Array lengths and response size are checked as it runs.
// - One execution uses one database connection at a time, and starts no SQL after its deadline.
// - A record gets its lexicon's type only if it is valid by that lexicon. Otherwise it is an `AnyRecord`.
export { type Context, Execution } from './execution.ts'
export { assertShallow, estimate, parseQuery, refusal } from './limits.ts'
export { buildSchema } from './schema/index.ts'
export type { Sources } from './sources.ts'
