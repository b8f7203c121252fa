// Outbound HTTP and DNS, under rate limits that all processes share through Redis.
//
// - Each hop of an HTTP request waits for the limiter. Only a request marked `evenUncounted` skips it, and
//   only while Redis is down.
// - A URL that the operator did not give must be HTTPS to a public address, unless private hosts are allowed.
//   That is checked for each connection and each redirect.
// - Every HTTP request has a time limit, and a size limit that applies to the inflated body.
// - The limiter waits out a 429, or throws `NotYet`. It is not returned to the caller.

export { type Reply, type Request, TooLarge } from './exchange.ts'
export { isNoSuchName } from './host-names.ts'
export { Http } from './http.ts'
export * from './json.ts'
export * from './limited-fetch.ts'
export * from './limiter/budgets.ts'
export { Limiter } from './limiter/limiter.ts'
export { RANKS, type Rank } from './limiter/line.ts'
export * from './limiter/not-yet.ts'
export * from './open.ts'
export { assertPublic, ForbiddenHost, publicOnly } from './public-only.ts'
export * from './xrpc.ts'
