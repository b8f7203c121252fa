export { ChangeFeed, FellBehind } from './change-feed.ts'
export type { AccountChange, Delete, Put } from './consumer/change.ts'
export { type Acked, consume } from './consumer/consume.ts'
export { forget as forgetConsumer } from './consumer/positions.ts'
