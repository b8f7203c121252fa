export { Capture } from './capture.ts'
export * from './control.ts'
export type { Upstream } from './feed.ts'
export { labelerUpstreams } from './labelers.ts'
export { readDelayMs } from './loss.ts'
export * from './metrics.ts'
export * from './reader.ts'
export { relayName } from './relay.ts'
export { pruneResyncs, readResyncs } from './resyncs.ts'
export { rewindIfNeeded } from './rewind.ts'
export {
  listSources,
  markUnverified,
  openSource,
  removeSource,
  replaceAnomaly,
  saveCheckpoint,
} from './sources.ts'
export * from './upstreams.ts'
