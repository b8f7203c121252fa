// Bluesky's XRPC methods, and the interface between a method and the server that runs it.
export { type AgeRules, readAgeRules } from '../age-rules.ts'
export { BSKY_METHODS } from '../methods/index.ts'
export { GET_SKELETON } from './feed-generator.ts'
export {
  type Call,
  defineMethod,
  type FeedGenerators,
  type Method,
  type Misses,
  type SkeletonParams,
} from './method.ts'
export { requireLinkSubject, withDids } from './params.ts'
