// From stream entries, through the filter and verification, into the store; and a worker's background tasks.
//
// - An entry is acknowledged only after its outcome is committed: applied, superseded, filtered, parked or dead.
// - Indexing an entry twice is harmless, so a batch that meets an outage is simply tried again.
// - An entry whose author's key is not known yet stays pending and joins a later batch, so the others go on.
// - A bad entry becomes a dead letter, and the rest of its batch is applied.
export { Consumption } from './consume.ts'
export { eachInSlices } from './each-in-slices.ts'
export { Indexer } from './indexer.ts'
export { Ingest, type IngestContext } from './ingest.ts'
export { Outcomes } from './outcomes.ts'
export { keepDeadLettersPruned, keepPruned } from './prune.ts'
export { keepRecounted } from './recounts.ts'
export { maxAgeMs } from './retention.ts'
export { Upkeep } from './upkeep.ts'
