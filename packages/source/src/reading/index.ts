// The reader's half of the package, from connections into the stream. A worker does not load it.
export { Capture } from '../kinds/capture-file/reader.ts'
export { labelerUpstreams } from '../kinds/labeler/reader.ts'
export { readerMetrics } from './metrics.ts'
export { openUpstreams } from './open-upstreams.ts'
export { Reader } from './reader.ts'
export type { Upstream } from './upstream.ts'
