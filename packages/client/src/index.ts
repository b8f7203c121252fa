// What the `skyweir` package exports: a consumer of the change log, and a rate-limited `fetch`.
//
// - Every name here is public, and must keep working from one release to the next.
// - A value that is exported here must also be listed in `apps/cli/bin/library.js`.
// - Nothing here starts a server or migrates a database.

export { type AccountChange, type Delete, FellBehind, type Put } from '@skyweir/changefeed'
export { createLimitedFetch, type LimitedFetch, type LimitedFetchOptions, NotYet } from '@skyweir/network'
export type { HostLimit, HostLimits } from '@skyweir/runtime'
export {
  type Change,
  type ConsumerName,
  type ConsumerOptions,
  consumer,
  type RecordChange,
  startOver,
} from './consumer.ts'
