// The Redis Stream between readers and workers, with the readers' leases and cursors.
//
// - Frames are appended and the cursor is moved in one step, and only by the reader that holds the source's lease.
// - An entry is trimmed only once every consumer group has acknowledged it.
// - `settle` gives a cursor for the checkpoint only once every entry up to it has been acknowledged.
// - Redis may lose all of this, or go back in time. A reader's next append then fails, and it connects again.
export { readBacklog, readConsumers, readLagSeconds } from './backlog.ts'
export { Consumer, isGroupMissing, type StreamEntry } from './consumer.ts'
export { EventStream } from './event-stream.ts'
export { Lease, LeaseLost, type Outgoing } from './lease.ts'
export { compareEntryIds, noteRevisions, readRevisions } from './revisions.ts'
