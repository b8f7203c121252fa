export { type Context, Execution } from './execution.ts'
export { assertShallow, estimate, parseQuery, refusal } from './limits.ts'
export { buildSchema } from './schema/index.ts'
export type { Sources } from './sources.ts'
