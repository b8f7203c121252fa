export * from './backlog.ts'
export * from './consumer.ts'
export * from './event-stream.ts'
export * from './lease.ts'
