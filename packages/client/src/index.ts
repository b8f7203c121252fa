export { createLimitedFetch, type LimitedFetch, type LimitedFetchOptions, NotYet } from '@skyweir/network'
export type { HostLimit, HostLimits } from '@skyweir/runtime'
