// Readers of the change log: the feed behind subscribers and webhooks, and consumers that keep a view of their own.
//
// - A reader gets changes in the log's order, and skips none. If the log has been pruned past it, it gets `FellBehind`.
// - Readers pull, so a slow one holds up no other, and holds at most a page in memory.
// - A record that is taken down at the time of sending is left out. Deletes and account events always go out.
// - A consumer's change is delivered again after a restart unless it was acknowledged.
export { ChangeFeed, FellBehind, POLL_MS } from './change-feed.ts'
export type { AccountChange, Delete, Put } from './consumer/change.ts'
export { type Acked, consume } from './consumer/consume.ts'
export { forget as forgetConsumer } from './consumer/positions.ts'
export * from './events.ts'
export * from './inactive.ts'
