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
