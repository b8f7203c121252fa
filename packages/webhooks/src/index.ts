// Webhooks: their definitions, and sending them the change log.
//
// - A webhook gets its events in order, at least once. Nothing is sent until what came before is delivered or a dead letter.
// - One worker sends to a webhook at a time, under a lease in Postgres, where its cursor is too.
// - An endpoint that is down is retried without limit. Only an event that the endpoint rejects becomes a dead letter.
// - Secrets are never listed, or quoted in an error.
export { Deliveries } from './deliveries.ts'
export * from './manage.ts'
export { webhookSpec } from './spec.ts'
